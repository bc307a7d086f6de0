/* A vector of LANES words, in the extension to C that GCC and Clang share. */
#include <string.h>

#include "kernel.h"

typedef uint64_t vec __attribute__((vector_size(8 * LANES)));

#define INLINE static inline __attribute__((always_inline))
#define OUTLINE static __attribute__((noinline))
/* A loop that is unrolled, so that tests of its index cost nothing. */
#define UNROLLED(i, count) _Pragma("GCC unroll 16") for (int i = 0; i < (count); i++)

INLINE vec splat(uint64_t word) { return (vec){0} + word; }

/* A mask has all of a lane's bits set, or none. Every choice is made with one. The empty
 * statement hides that from the compiler, which could otherwise branch on it or mask a load. */
INLINE vec mask_of_bit(vec words, int bit) {
  vec mask = -(words >> bit & 1);
  __asm__("" : "+m"(mask));
  return mask;
}
INLINE vec mask_of_zero(vec words) { return ~mask_of_bit(words | -words, 63); }
INLINE vec choose(vec mask, vec if_set, vec if_clear) {
  return if_clear ^ ((if_set ^ if_clear) & mask);
}

INLINE vec times_19(vec words) { return words + (words << 1) + (words << 4); }
