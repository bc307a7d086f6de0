/* Two lanes, for any processor. Compilers do not find the widening product, so it is named for
 * the two kinds of processor that always have one. */
#define LANES 2
#include "lanes.h"

#if defined(__aarch64__) && !defined(PLAIN_C)
#include <arm_neon.h>
INLINE vec product32(vec a, vec b) {
  return (vec)vmull_u32(vmovn_u64((uint64x2_t)a), vmovn_u64((uint64x2_t)b));
}
#define IN_REGISTER(words) __asm__("" : "+w"(words))
#elif defined(__SSE2__) && !defined(PLAIN_C)
#include <emmintrin.h>
INLINE vec product32(vec a, vec b) { return (vec)_mm_mul_epu32((__m128i)a, (__m128i)b); }
#define IN_REGISTER(words) __asm__("" : "+x"(words))
#else
INLINE vec product32(vec a, vec b) { return (a & 0xffffffff) * (b & 0xffffffff); }
#define IN_REGISTER(words) (void)(words)
#endif

#include "limbs25.h"
#define BACKEND portable_operations
#include "operations.h"
