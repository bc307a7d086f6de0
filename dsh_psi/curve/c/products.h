/* Products of points with secret scalars. Each gives x as a fraction, and the identity as x / 0.
 *
 * One product takes Montgomery's ladder. Products that share their point take a comb on the Edwards
 * form of the curve, where most of the doublings go into a table that is made once.
 */

/* Four words, the lowest first. */
typedef struct {
  vec word[4];
} scalar;

INLINE vec scalar_bit(const scalar *k, int bit) { return mask_of_bit(k->word[bit / 64], bit % 64); }

/* X25519 clears the three low bits and bit 255, and sets bit 254. */
static void clamp(scalar *k) {
  k->word[0] &= ~UINT64_C(7);
  k->word[3] = (k->word[3] & ~UINT64_C(0) >> 1) | UINT64_C(1) << 62;
}

/* x / z of twice the point for which sum = x + z and difference = x - z. */
INLINE void double_x(fe *x, fe *z, const fe *sum, const fe *difference) {
  fe aa, bb, e;
  fe_square(&aa, sum);
  fe_square(&bb, difference);
  fe_sub(&e, &aa, &bb);
  fe_mul(x, &aa, &bb);
  fe_scale_add(z, &e, (CURVE_A - 2) / 4, &aa);
  fe_mul(z, z, &e);
}

/* The ladder of RFC 7748, section 5, with its names, for a clamped k. The sum of the two points is
 * the same in either order, so in place of the swap it is enough to choose which one to double. The
 * last bit is 0, so no swap is due at the end. */
static void ladder(fe *x, fe *z, const scalar *k, const fe *x1) {
  fe x2 = fe_small(1), z2 = fe_small(0), x3 = *x1, z3 = x2, a, b, c, d, da, cb;
  for (int bit = 254; bit >= 0; bit--) {
    vec swap = scalar_bit(k, bit) ^ scalar_bit(k, bit + 1);
    fe_add(&a, &x2, &z2);
    fe_sub(&b, &x2, &z2);
    fe_add(&c, &x3, &z3);
    fe_sub(&d, &x3, &z3);
    fe_mul(&da, &d, &a);
    fe_mul(&cb, &c, &b);
    fe_choose(&a, swap, &c, &a);
    fe_choose(&b, swap, &d, &b);
    fe_add(&x3, &da, &cb);
    fe_sub(&z3, &da, &cb);
    fe_square(&z3, &z3);
    fe_square(&x3, &x3);
    fe_mul(&z3, &z3, x1);
    double_x(&x2, &z2, &a, &b);
  }
  *x = x2;
  *z = z2;
}

/* A point of -x^2 + y^2 = 1 + d x^2 y^2 in extended coordinates of weight 1, with x y = z t. The
 * formulas are from Hisil, Wong, Carter and Dawson, "Twisted Edwards curves revisited", with their
 * letters. They hold for every pair of points on this curve, and keep (0, 0, 0, 0) as it is. */
typedef struct {
  fe x, y, z, t;
} edwards;

/* A point that is ready to be added: y - x, y + x, 2 z and 2 d t, each of weight 3 at most. */
typedef struct {
  fe difference, sum, z2, t2d;
} addend;

static const constant TWICE_D = {
    0xebd69b9426b2f159, 0x00e0149a8283b156, 0x198e80f2eef3d130, 0x2406d9dc56dffce7};
static const constant ROOT_OF_MINUS_A_MINUS_2 = {
    0xcc6e04aaff457e06, 0xc5a1d3d14b7d1a82, 0xd27b08dc03fc4f7e, 0x0f26edf460a006bb};

/* Only an addition reads t, so it is left out unless one follows. */
INLINE void edwards_finish(edwards *r, const fe *e, const fe *f, const fe *g, const fe *h,
                           int with_t) {
  fe_mul(&r->x, f, e);
  fe_mul(&r->y, g, h);
  fe_mul(&r->z, f, g);
  if (with_t) fe_mul(&r->t, e, h);
}

/* Doubles `times` times. f has weight 5, and the other factors 3 at most. */
OUTLINE void edwards_double(edwards *r, int times) {
  fe a, b, e, f, g, h;
  while (times--) {
    fe_add(&e, &r->x, &r->x);
    fe_square(&a, &r->x);
    fe_square(&b, &r->y);
    fe_square(&f, &r->z);
    fe_mul(&e, &e, &r->y);
    fe_add(&h, &a, &b);
    fe_sub(&g, &b, &a);
    fe_add(&f, &f, &f);
    fe_add(&f, &f, &a);
    fe_sub(&f, &f, &b);
    edwards_finish(r, &e, &f, &g, &h, times == 0);
  }
}

/* Adds q, or -q where `negated` is set. Negating swaps y - x with y + x, and f with g. */
OUTLINE void edwards_add(edwards *r, const addend *q, vec negated, int with_t) {
  fe a, b, c, d, e, f, g, h;
  fe_choose(&e, negated, &q->sum, &q->difference);
  fe_choose(&h, negated, &q->difference, &q->sum);
  fe_sub(&a, &r->y, &r->x);
  fe_add(&b, &r->y, &r->x);
  fe_mul(&c, &r->t, &q->t2d);
  fe_mul(&d, &r->z, &q->z2);
  fe_mul(&a, &a, &e);
  fe_mul(&b, &b, &h);
  fe_sub(&e, &d, &c);
  fe_add(&h, &d, &c);
  fe_choose(&f, negated, &h, &e);
  fe_choose(&g, negated, &e, &h);
  fe_sub(&e, &b, &a);
  fe_add(&h, &b, &a);
  edwards_finish(r, &e, &f, &g, &h, with_t);
}

static void to_addend(addend *r, const edwards *p) {
  fe twice_d = fe_constant(TWICE_D);
  fe_sub(&r->difference, &p->y, &p->x);
  fe_add(&r->sum, &p->y, &p->x);
  fe_add(&r->z2, &p->z, &p->z);
  fe_mul(&r->t2d, &p->t, &twice_d);
}

/* The map of RFC 7748, section 4.1, from (u, v) to (sqrt(-A - 2) u / v, (u - 1) / (u + 1)), without
 * t. Where `exists` is clear, every coordinate is 0, and so is every product. */
static void to_edwards(edwards *r, const point *p, vec exists) {
  fe one = fe_small(1), root = fe_constant(ROOT_OF_MINUS_A_MINUS_2), above, below;
  fe_add(&above, &p->x, &one);
  fe_sub(&below, &p->x, &one);
  fe_clear_if(&above, ~exists);
  fe_clear_if(&below, ~exists);
  fe_mul(&r->x, &p->x, &root);
  fe_mul(&r->x, &r->x, &above);
  fe_mul(&r->y, &p->y, &below);
  fe_mul(&r->z, &p->y, &above);
}

/* A comb with signed digits, after Hamburg, "Fast and compact elliptic-curve cryptography".
 *
 * It gives 8 r P for any r < 2^255, as (2r + 1) Q - Q with Q = 4 P. The odd 2r + 1 is the sum
 * of +2^i or -2^i over i = 0...255, with a plus where r + 2^255 has a one. Those 256 digits are cut
 * into blocks, and each block into four teeth. One entry of a block's table is the sum of a digit
 * from each tooth. The table has the eight sums whose last digit is a plus, and the other eight
 * are their negatives. More blocks take longer to make, and leave fewer doublings for a product. */
#define TEETH 4
#define ENTRIES 8
#define MOST_BLOCKS 4

typedef struct {
  int blocks, tooth_bits;
  addend q, entries[MOST_BLOCKS][ENTRIES];
} comb;

static void comb_make(comb *table, const point *p, vec exists, int blocks) {
  edwards power, sums[ENTRIES];
  addend teeth[TEETH - 1];
  table->blocks = blocks;
  table->tooth_bits = 256 / (TEETH * blocks);
  to_edwards(&power, p, exists);
  edwards_double(&power, 2);
  to_addend(&table->q, &power);
  for (int block = 0; block < blocks; block++) {
    if (block) edwards_double(&power, table->tooth_bits);
    for (int tooth = 0; tooth < TEETH - 1; tooth++) {
      to_addend(&teeth[tooth], &power);
      edwards_double(&power, table->tooth_bits);
    }
    /* Entry m has a minus for each tooth whose bit is set in m. */
    sums[0] = power;
    for (int tooth = 0; tooth < TEETH - 1; tooth++)
      for (int m = 0; m < 1 << tooth; m++) {
        sums[m + (1 << tooth)] = sums[m];
        edwards_add(&sums[m], &teeth[tooth], splat(0), 1);
        edwards_add(&sums[m + (1 << tooth)], &teeth[tooth], ~splat(0), 1);
      }
    for (int m = 0; m < ENTRIES; m++) to_addend(&table->entries[block][m], &sums[m]);
  }
}

/* Reads every entry, and keeps in each lane the one that its three masks name. */
OUTLINE void comb_look_up(addend *r, const addend *entries, const vec differs[TEETH - 1]) {
  vec wanted[ENTRIES];
  UNROLLED(m, ENTRIES) {
    wanted[m] = ~splat(0);
    UNROLLED(tooth, TEETH - 1) wanted[m] &= m >> tooth & 1 ? differs[tooth] : ~differs[tooth];
  }
#define LOOK_UP(member)                                                 \
  WEIGHT((&r->member), entries->member.weight, 1);                      \
  for (int i = 0; i < LIMBS; i++) {                                     \
    vec limb = splat(0);                                                \
    UNROLLED(m, ENTRIES) limb |= entries[m].member.limb[i] & wanted[m]; \
    r->member.limb[i] = limb;                                           \
  }
  LOOK_UP(difference) LOOK_UP(sum) LOOK_UP(z2) LOOK_UP(t2d)
}

/* The Montgomery x of 8 r P is (z + y) / (z - y). */
static void comb_multiply(fe *x, fe *z, const comb *table, const scalar *r) {
  edwards sum = {fe_small(0), fe_small(1), fe_small(1), fe_small(0)};
  scalar digits = *r;
  digits.word[3] |= UINT64_C(1) << 63;
  for (int place = table->tooth_bits - 1; place >= 0; place--) {
    for (int block = 0; block < table->blocks; block++) {
      int first = block * TEETH * table->tooth_bits + place;
      vec last = scalar_bit(&digits, first + (TEETH - 1) * table->tooth_bits), differs[TEETH - 1];
      for (int tooth = 0; tooth < TEETH - 1; tooth++)
        differs[tooth] = scalar_bit(&digits, first + tooth * table->tooth_bits) ^ last;
      addend entry;
      comb_look_up(&entry, table->entries[block], differs);
      edwards_add(&sum, &entry, ~last, block < table->blocks - 1 || place == 0);
    }
    if (place) edwards_double(&sum, 1);
  }
  edwards_add(&sum, &table->q, ~splat(0), 0);
  fe_add(x, &sum.z, &sum.y);
  fe_sub(z, &sum.z, &sum.y);
}

/* The r that the comb takes for a clamped scalar. */
static scalar eighth_of(const scalar *k) {
  scalar r;
  for (int i = 0; i < 4; i++)
    r.word[i] = k->word[i] >> 3 | (i < 3 ? k->word[i + 1] << 61 : splat(0));
  return r;
}

/* The order of the base point, l = 2^252 + e with e < 2^125, in words of 32 bits. */
static const int64_t ORDER[8] = {
    0x5cf5d3ed, 0x5812631a, 0xa2f79cd6, 0x14def9de, 0, 0, 0, 0x10000000};

/* A number below 2^254 that is a * b modulo l, by Horner's rule on the bytes of a.
 *
 * Each step has a sum v, in words below 2^41, whose top word shows that v is at least q * 2^252 and
 * below (q + 1) * 2^252 + 2^234, where q < 2^13. So v - (q - 1) l is positive and below 2^254. */
static scalar scalar_product(const scalar *a, const scalar *b) {
  scalar product;
  for (int lane = 0; lane < LANES; lane++) {
    int64_t v[8] = {0};
    for (int place = 31; place >= 0; place--) {
      int64_t byte = a->word[place / 8][lane] >> place % 8 * 8 & 0xff, excess = 0;
      UNROLLED(i, 8) v[i] = 256 * v[i] + byte * (uint32_t)(b->word[i / 2][lane] >> i % 2 * 32);
      int64_t q = v[7] >> 28;
      UNROLLED(i, 8) {
        excess += v[i] - (q - 1) * ORDER[i];
        v[i] = excess & 0xffffffff;
        excess >>= 32;
      }
    }
    for (int i = 0; i < 4; i++)
      product.word[i][lane] = (uint64_t)v[2 * i + 1] << 32 | (uint64_t)v[2 * i];
  }
  return product;
}
