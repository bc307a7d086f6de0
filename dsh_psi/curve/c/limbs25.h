/* An element modulo p = 2^255 - 19 as ten limbs of 26 and 25 bits in turn, for processors that
 * multiply 32 bits by 32. The radix is that of Bernstein's paper on Curve25519.
 *
 * In an element of weight w, limb i is at most w * 2^WIDTH(i) * (1 + 2^-7). Sums are not carried,
 * so their weights add up. field.h has the weights that each function accepts.
 */
#define LIMBS 10
#define OFFSET(i) ((51 * (i) + 1) / 2)
#define WIDTH(i) (26 - (i) % 2)
#define MASK(i) ((UINT64_C(1) << WIDTH(i)) - 1)

INLINE void carry_from(vec *z, int i) {
  vec excess = z[i] >> WIDTH(i);
  z[i] &= MASK(i);
  z[(i + 1) % LIMBS] += i == LIMBS - 1 ? times_19(excess) : excess;
}

/* From words below 2^64 - 2^40 to weight 1, in two chains that run side by side. Only limbs 1 and 5
 * end above their widths: by less than 19 * 2^39 / 2^26 < 2^18, and by at most 2^13 + 1. */
INLINE void limbs_carry(vec *r, vec *z) {
  UNROLLED(i, 5) {
    carry_from(z, i);
    carry_from(z, i + 4);
  }
  carry_from(z, 9);
  carry_from(z, 0);
  UNROLLED(i, LIMBS) r[i] = z[i];
}

INLINE void limbs_add(vec *r, const vec *a, const vec *b) { UNROLLED(i, LIMBS) r[i] = a[i] + b[i]; }

/* a + 2p - b. Each limb of 2p exceeds that of any b of weight 1. */
INLINE void limbs_sub(vec *r, const vec *a, const vec *b) {
  UNROLLED(i, LIMBS) r[i] = a[i] + 2 * (MASK(i) - (i ? 0 : 18)) - b[i];
}

/* The product of limbs i and j goes to limb i + j. It counts twice if both are odd, since their
 * offsets were both rounded up, and 19 times if it passes 2^255.
 *
 * b has weight 3 at most, so 19 * b[j] < 58 * 2^26 fits in 32 bits. Limb 0 gets the largest sum:
 * (1 + 19 * (4 + 5 / 2)) * 2^52 times the weights, which for 8 and 3 is below 0.75 * 2^64.
 *
 * IN_REGISTER keeps the compiler from putting all the products first, and spilling them. */
OUTLINE void limbs_mul(vec *r, const vec *a, const vec *b) {
  vec z[LIMBS] = {0}, b19[LIMBS];
  UNROLLED(j, LIMBS) b19[j] = product32(b[j], splat(19));
  UNROLLED(i, LIMBS) {
    vec once = a[i], twice = once + once;
    UNROLLED(j, LIMBS) {
      z[(i + j) % LIMBS] += product32(i & j & 1 ? twice : once, i + j < LIMBS ? b[j] : b19[j]);
      IN_REGISTER(z[(i + j) % LIMBS]);
    }
  }
  limbs_carry(r, z);
}

/* The same sums, with each pair of different limbs taken once and doubled. */
OUTLINE void limbs_square(vec *r, const vec *a) {
  vec z[LIMBS] = {0}, a19[LIMBS];
  UNROLLED(j, LIMBS) a19[j] = product32(a[j], splat(19));
  UNROLLED(i, LIMBS) UNROLLED(j, LIMBS) {
    if (j < i) continue;
    vec left = a[i] << ((i != j) + (i & j & 1));
    z[(i + j) % LIMBS] += product32(left, i + j < LIMBS ? a[j] : a19[j]);
    IN_REGISTER(z[(i + j) % LIMBS]);
  }
  limbs_carry(r, z);
}

/* a * small + b, for small < 2^20. No word reaches 2^50. */
INLINE void limbs_scale_add(vec *r, const vec *a, uint32_t small, const vec *b) {
  vec z[LIMBS];
  UNROLLED(i, LIMBS) z[i] = product32(a[i], splat(small)) + b[i];
  limbs_carry(r, z);
}
