/* An element modulo p = 2^255 - 19 as five limbs of 51 bits, for IFMA.
 *
 * The instructions read only 52 bits of a factor, which leaves no room for a sum. So every function
 * here carries, and whatever an element's weight, each of its limbs is below 2^51 + 2^18.
 */
#define LIMBS 5
#define OFFSET(i) (51 * (i))
#define WIDTH(i) 51
#define MASK(i) ((UINT64_C(1) << 51) - 1)

/* From any words, all at once. An excess is below 2^13, and 19 times it below 2^18. */
INLINE void limbs_carry(vec *r, vec *z) {
  r[0] = add_low(z[0] & MASK(0), z[4] >> 51, splat(19));
  UNROLLED(i, 4) r[i + 1] = (z[i + 1] & MASK(0)) + (z[i] >> 51);
}

LIMB_FUNCTION void limbs_add(vec *r, const vec *a, const vec *b) {
  vec z[LIMBS];
  UNROLLED(i, LIMBS) z[i] = a[i] + b[i];
  limbs_carry(r, z);
}

/* a + 2p - b. Each limb of 2p is at least 2^52 - 38, and so exceeds b's. */
LIMB_FUNCTION void limbs_sub(vec *r, const vec *a, const vec *b) {
  vec z[LIMBS];
  UNROLLED(i, LIMBS) z[i] = a[i] + 2 * (MASK(i) - (i ? 0 : 18)) - b[i];
  limbs_carry(r, z);
}

/* From ten columns below 2^56. The upper five count 19 times, which stays below 2^61. */
INLINE void reduce_columns(vec *r, vec *z) {
  UNROLLED(i, LIMBS) z[i] += times_19(z[i + LIMBS]);
  limbs_carry(r, z);
}

/* A product is split at bit 52 and limbs at bit 51, so a high half counts twice in the next column.
 * A column has at most five halves of each kind, and is below 15 * 2^52. */
LIMB_FUNCTION void limbs_mul(vec *r, const vec *a, const vec *b) {
  vec z[2 * LIMBS] = {0};
  UNROLLED(i, LIMBS) UNROLLED(j, LIMBS) z[i + j + 1] = add_high(z[i + j + 1], a[i], b[j]);
  UNROLLED(k, 2 * LIMBS) z[k] += z[k];
  UNROLLED(i, LIMBS) UNROLLED(j, LIMBS) z[i + j] = add_low(z[i + j], a[i], b[j]);
  reduce_columns(r, z);
}

/* The same columns: first the halves that count four times, then twice, then once. */
LIMB_FUNCTION void limbs_square(vec *r, const vec *a) {
  vec z[2 * LIMBS] = {0};
  UNROLLED(i, LIMBS) UNROLLED(j, LIMBS) {
    if (i < j) z[i + j + 1] = add_high(z[i + j + 1], a[i], a[j]);
  }
  UNROLLED(k, 2 * LIMBS) z[k] += z[k];
  UNROLLED(i, LIMBS) UNROLLED(j, LIMBS) {
    if (i < j) z[i + j] = add_low(z[i + j], a[i], a[j]);
    if (i == j) z[i + j + 1] = add_high(z[i + j + 1], a[i], a[j]);
  }
  UNROLLED(k, 2 * LIMBS) z[k] += z[k];
  UNROLLED(i, LIMBS) z[2 * i] = add_low(z[2 * i], a[i], a[i]);
  reduce_columns(r, z);
}

/* a * small + b, for small < 2^20. A high half is below 2^20, so no word reaches 2^54. */
LIMB_FUNCTION void limbs_scale_add(vec *r, const vec *a, uint32_t small, const vec *b) {
  vec z[LIMBS];
  UNROLLED(i, LIMBS) z[i] = add_low(b[i], a[i], splat(small));
  UNROLLED(i, LIMBS) {
    vec high = add_high(splat(0), a[i], splat(small)) << 1;
    z[(i + 1) % LIMBS] += i == LIMBS - 1 ? times_19(high) : high;
  }
  limbs_carry(r, z);
}
