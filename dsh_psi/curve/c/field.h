/* The field modulo p = 2^255 - 19, over either kind of limbs.
 *
 * An element's weight bounds its limbs. What is loaded, multiplied or carried has weight 1, and the
 * first line of each function below gives the weight of its result and what it requires. No branch
 * depends on data, so weights do not either: with CHECK_WEIGHTS, one run of an operation shows that
 * it keeps to them for all inputs. A result may be written over an operand.
 */
typedef struct {
  vec limb[LIMBS];
#ifdef CHECK_WEIGHTS
  int weight;
#endif
} fe;

#ifdef CHECK_WEIGHTS
#define WEIGHT(r, result, requirement) \
  ((requirement) ? (void)(r->weight = (result)) : __builtin_trap())
#else
#define WEIGHT(r, result, requirement) (void)0
#endif

/* So many vectors share an inversion. */
#define CHUNK 32

INLINE void fe_add(fe *r, const fe *a, const fe *b) {
  WEIGHT(r, a->weight + b->weight, a->weight + b->weight <= 8);
  limbs_add(r->limb, a->limb, b->limb);
}

INLINE void fe_sub(fe *r, const fe *a, const fe *b) {
  WEIGHT(r, a->weight + 2, a->weight <= 6 && b->weight == 1);
  limbs_sub(r->limb, a->limb, b->limb);
}

INLINE void fe_mul(fe *r, const fe *a, const fe *b) {
  WEIGHT(r, 1, a->weight <= 8 && b->weight <= 3);
  limbs_mul(r->limb, a->limb, b->limb);
}

INLINE void fe_square(fe *r, const fe *a) {
  WEIGHT(r, 1, a->weight <= 3);
  limbs_square(r->limb, a->limb);
}

/* a * small + b. */
INLINE void fe_scale_add(fe *r, const fe *a, uint32_t small, const fe *b) {
  WEIGHT(r, 1, a->weight <= 8 && small < 1 << 20 && b->weight <= 8);
  limbs_scale_add(r->limb, a->limb, small, b->limb);
}

OUTLINE void fe_carry(fe *r, const fe *a) {
  WEIGHT(r, 1, a->weight <= 8);
  fe copy = *a;
  limbs_carry(r->limb, copy.limb);
}

INLINE void fe_choose(fe *r, vec mask, const fe *if_set, const fe *if_clear) {
  WEIGHT(r, if_set->weight > if_clear->weight ? if_set->weight : if_clear->weight, 1);
  UNROLLED(i, LIMBS) r->limb[i] = choose(mask, if_set->limb[i], if_clear->limb[i]);
}

/* The low 255 bits of four words, the lowest first. */
OUTLINE void fe_from_words(fe *r, const vec words[4]) {
  WEIGHT(r, 1, 1);
  UNROLLED(i, LIMBS) {
    int word = OFFSET(i) / 64, shift = OFFSET(i) % 64;
    vec bits = words[word] >> shift;
    if (shift + WIDTH(i) > 64) bits |= words[word + 1] << (64 - shift);
    r->limb[i] = bits & MASK(i);
  }
}

/* The one value below p. A carried element is below 2p, and is at least p if adding 19 takes it to
 * 2^255. In that case 19 is added, and bit 255 is dropped. */
OUTLINE void fe_to_words(vec words[4], const fe *a) {
  fe carried;
  fe_carry(&carried, a);
  vec excess = splat(19);
  UNROLLED(i, LIMBS) excess = (excess + carried.limb[i]) >> WIDTH(i);
  excess = times_19(excess);
  UNROLLED(word, 4) words[word] = splat(0);
  UNROLLED(i, LIMBS) {
    int word = OFFSET(i) / 64, shift = OFFSET(i) % 64;
    vec sum = excess + carried.limb[i], bits = sum & MASK(i);
    excess = sum >> WIDTH(i);
    words[word] |= bits << shift;
    if (shift + WIDTH(i) > 64) words[word + 1] |= bits >> (64 - shift);
  }
}

/* The rest is written with the functions above. */

typedef uint64_t constant[4];
static const constant ROOT_OF_MINUS_ONE = {
    0xc4ee1b274a0ea0b0, 0x2f431806ad2fe478, 0x2b4d00993dfbd7a7, 0x2b8324804fc1df0b};

static fe fe_constant(const constant value) {
  vec words[4] = {splat(value[0]), splat(value[1]), splat(value[2]), splat(value[3])};
  fe r;
  fe_from_words(&r, words);
  return r;
}

static fe fe_small(uint64_t value) { return fe_constant((constant){value}); }

/* a - b with weight 1, for formulas whose speed does not matter. */
OUTLINE void fe_minus(fe *r, const fe *a, const fe *b) {
  fe carried;
  fe_carry(&carried, b);
  fe_sub(r, a, &carried);
  fe_carry(r, r);
}

static void fe_negate_if(fe *r, vec mask) {
  fe negated = fe_small(0);
  fe_minus(&negated, &negated, r);
  fe_choose(r, mask, &negated, r);
}

static vec fe_is_zero(const fe *a) {
  vec words[4];
  fe_to_words(words, a);
  return mask_of_zero(words[0] | words[1] | words[2] | words[3]);
}

static vec fe_is_odd(const fe *a) {
  vec words[4];
  fe_to_words(words, a);
  return mask_of_bit(words[0], 0);
}

static void fe_clear_if(fe *r, vec mask) {
  fe zero = fe_small(0);
  fe_choose(r, mask, &zero, r);
}

/* r = a^(2^squarings) * b for each of `count` elements, where r is not b. Each squaring waits for
 * the one before, so the processor is given several chains at once. */
OUTLINE void square_then_mul(fe *r, const fe *a, int squarings, const fe *b, int count) {
  for (int step = 0; step < squarings; step++)
    for (int k = 0; k < count; k++) fe_square(&r[k], step ? &r[k] : &a[k]);
  for (int k = 0; k < count; k++) fe_mul(&r[k], &r[k], &b[k]);
}

#define CHAINS 2

/* a^(2^252 - 3), from which both roots and inverses follow. `ones_n` is a^(2^n - 1). */
static void fe_power(fe *r, const fe *a, int count) {
  fe ones_5[CHAINS], ones_10[CHAINS], ones_50[CHAINS], t[CHAINS], u[CHAINS];
  square_then_mul(t, a, 1, a, count);
  square_then_mul(u, t, 2, t, count);
  square_then_mul(ones_5, u, 1, a, count);
  square_then_mul(ones_10, ones_5, 5, ones_5, count);
  square_then_mul(t, ones_10, 10, ones_10, count);
  square_then_mul(u, t, 20, t, count);
  square_then_mul(ones_50, u, 10, ones_10, count);
  square_then_mul(t, ones_50, 50, ones_50, count);
  square_then_mul(u, t, 100, t, count);
  square_then_mul(t, u, 50, ones_50, count);
  square_then_mul(r, t, 2, a, count);
}

/* Inverts up to 2 * CHUNK elements in place, by Montgomery's trick. A zero stays zero. It takes
 * part as a one, so that it does not spoil the product for its neighbours. */
static void fe_invert_all(fe *elements, int count) {
  fe before[2 * CHUNK], one = fe_small(1), product = one, inverse, cube;
  vec is_zero[2 * CHUNK];
  for (int k = 0; k < count; k++) {
    is_zero[k] = fe_is_zero(&elements[k]);
    fe_choose(&elements[k], is_zero[k], &one, &elements[k]);
    before[k] = product;
    fe_mul(&product, &elements[k], &product);
  }
  /* p - 2 = 8 * (2^252 - 3) + 3. */
  fe_power(&inverse, &product, 1);
  square_then_mul(&cube, &product, 1, &product, 1);
  square_then_mul(&inverse, &inverse, 3, &cube, 1);
  for (int k = count - 1; k >= 0; k--) {
    fe_mul(&before[k], &before[k], &inverse);
    fe_mul(&inverse, &elements[k], &inverse);
    elements[k] = before[k];
    fe_clear_if(&elements[k], is_zero[k]);
  }
}

/* Each a^((p + 3) / 8), where r is not a. Its square is a times 1 or -1 if a is a square, and
 * otherwise times i or -i. */
static void fe_near_roots(fe *r, const fe *a, int count) {
  for (int k = 0; k < count; k += CHAINS)
    fe_power(&r[k], &a[k], count - k < CHAINS ? count - k : CHAINS);
  for (int k = 0; k < count; k++) fe_mul(&r[k], &r[k], &a[k]);
}

/* Multiplies a near root by i where its square is -a. Returns where it is now a root of an a that
 * is not zero. Stored sets depend on which of the two roots this is. */
static vec fe_finish_root(fe *root, const fe *a) {
  fe square, sum, difference, turned = fe_constant(ROOT_OF_MINUS_ONE);
  fe_square(&square, root);
  fe_add(&sum, a, &square);
  fe_sub(&difference, a, &square);
  vec is_opposite = fe_is_zero(&sum);
  fe_mul(&turned, root, &turned);
  fe_choose(root, is_opposite, &turned, root);
  /* Both hold only for zero. */
  return is_opposite ^ fe_is_zero(&difference);
}
