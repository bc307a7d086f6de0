/* Eight lanes, for x86 processors with AVX-512 IFMA. It is compiled with -mavx512f -mavx512ifma.
 *
 * IFMA has two instructions. Each multiplies the low 52 bits of two words, and adds the low or the
 * high 52 bits of the product to a third. With EMULATE_IFMA they are plain C, so that any machine
 * can test this back end's logic.
 */
#define LANES 8
#include "lanes.h"

#ifdef EMULATE_IFMA
#define LOW_52 ((UINT64_C(1) << 52) - 1)
#define LIMB_FUNCTION OUTLINE
OUTLINE vec add_low(vec sum, vec a, vec b) { return sum + (a * b & LOW_52); }
OUTLINE vec add_high(vec sum, vec a, vec b) {
  for (int lane = 0; lane < LANES; lane++)
    sum[lane] += (uint64_t)((unsigned __int128)(a[lane] & LOW_52) * (b[lane] & LOW_52) >> 52);
  return sum;
}
#else
#include <immintrin.h>
/* With 32 registers, the operands of several products stay in them. */
#define LIMB_FUNCTION INLINE
INLINE vec add_low(vec sum, vec a, vec b) {
  return (vec)_mm512_madd52lo_epu64((__m512i)sum, (__m512i)a, (__m512i)b);
}
INLINE vec add_high(vec sum, vec a, vec b) {
  return (vec)_mm512_madd52hi_epu64((__m512i)sum, (__m512i)a, (__m512i)b);
}
#endif

#include "limbs51.h"
#define BACKEND ifma_operations
#include "operations.h"
