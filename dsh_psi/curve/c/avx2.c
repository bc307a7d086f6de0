/* Four lanes, for x86 processors since 2013. It is compiled with -mavx2. */
#include <immintrin.h>

#define LANES 4
#include "lanes.h"

INLINE vec product32(vec a, vec b) { return (vec)_mm256_mul_epu32((__m256i)a, (__m256i)b); }
#define IN_REGISTER(words) __asm__("" : "+x"(words))

#include "limbs25.h"
#define BACKEND avx2_operations
#include "operations.h"
