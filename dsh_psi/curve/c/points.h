/* Whole points of the Montgomery curve y^2 = x^3 + A x^2 + x, in affine coordinates of weight 1.
 * Each function takes up to CHUNK vectors of them. */
#define CURVE_A 486662

typedef struct {
  fe x, y;
} point;

static const constant BASE_Y = {
    0x29e9c5a27eced3d9, 0x923d4d7e6d7c61b2, 0xe01edd2c7748d14c, 0x20ae19a1b8a086b4};

static void point_choose(point *r, vec mask, const point *if_set, const point *if_clear) {
  fe_choose(&r->x, mask, &if_set->x, &if_clear->x);
  fe_choose(&r->y, mask, &if_set->y, &if_clear->y);
}

/* x^3 + A x^2 + x, which is y^2 unless x lies on the twist. */
static void curve_square(fe *r, const fe *x) {
  fe t = fe_small(CURVE_A), one = fe_small(1);
  fe_add(&t, &t, x);
  fe_mul(&t, &t, x);
  fe_add(&t, &t, &one);
  fe_mul(r, &t, x);
}

/* Finds a y for each x, and says where there is one. It says no for x = 0, whose y is 0. */
static void find_ys(point *points, vec *found, int count) {
  fe squares[CHUNK], roots[CHUNK];
  if (count < 1) return;
  for (int k = 0; k < count; k++) curve_square(&squares[k], &points[k].x);
  fe_near_roots(roots, squares, count);
  for (int k = 0; k < count; k++) {
    found[k] = fe_finish_root(&roots[k], &squares[k]);
    points[k].y = roots[k];
  }
}

/* The x of the third point on a line through x1 and x2: slope^2 - A - x1 - x2. */
static void third_x(fe *r, const fe *slope_squared, const fe *x1, const fe *x2) {
  fe sum = fe_small(CURVE_A);
  fe_add(&sum, &sum, x1);
  fe_add(&sum, &sum, x2);
  fe_minus(r, slope_squared, &sum);
}

/* The y of the sum at x, on the line through `first`: slope * (x1 - x) - y1. */
static void sum_y(fe *r, const fe *slope, const point *first, const fe *x) {
  fe t;
  fe_sub(&t, &first->x, x);
  fe_mul(&t, &t, slope);
  fe_minus(r, &t, &first->y);
}

/* Adds to `sum` the point at `other_x` that lies on the line of this slope through it. */
static void add_along(point *sum, const fe *slope, const fe *other_x) {
  fe x;
  fe_square(&x, slope);
  third_x(&x, &x, &sum->x, other_x);
  sum_y(&sum->y, slope, sum, &x);
  sum->x = x;
}

/* Adds each term to its sum. Where the two have one x, `failed` is set and the sum is of no use. */
static void add_points(point *sums, const point *terms, vec *failed, int count) {
  fe runs[CHUNK], slope;
  for (int k = 0; k < count; k++) {
    fe_sub(&runs[k], &terms[k].x, &sums[k].x);
    failed[k] = fe_is_zero(&runs[k]);
  }
  fe_invert_all(runs, count);
  for (int k = 0; k < count; k++) {
    fe_sub(&slope, &terms[k].y, &sums[k].y);
    fe_mul(&slope, &slope, &runs[k]);
    add_along(&sums[k], &slope, &terms[k].x);
  }
}

/* The tangent's slope is (3 x^2 + 2 A x + 1) / 2y, and is taken as 0 where y is. */
static void double_points(point *points, int count) {
  fe runs[CHUNK], slope, one = fe_small(1), twice_a = fe_small(2 * CURVE_A);
  for (int k = 0; k < count; k++) fe_add(&runs[k], &points[k].y, &points[k].y);
  fe_invert_all(runs, count);
  for (int k = 0; k < count; k++) {
    fe_scale_add(&slope, &points[k].x, 3, &twice_a);
    fe_mul(&slope, &slope, &points[k].x);
    fe_add(&slope, &slope, &one);
    fe_mul(&slope, &slope, &runs[k]);
    add_along(&points[k], &slope, &points[k].x);
  }
}

/* The x of P1 + P2 + P3, P1 + P2 - P3, P1 - P2 + P3 and P1 - P2 - P3, from the x of each point.
 *
 * Two roots do for the three points. Every y is taken times y1, so that P1's becomes y1^2, the
 * `scale`, and the others become roots of scale * y^2. Each slope is then y1 times the true one,
 * and its square is divided by the scale. A sum is 0 if a root is missing or a line is vertical. */
static void signed_sums(fe (*sums)[4], fe (*xs)[3], int count) {
  fe scales[CHUNK], roots[CHUNK][2], inverses[CHUNK][2], runs[CHUNK][2], rise, t;
  point halfway[CHUNK][2];
  vec failed[CHUNK];
  for (int k = 0; k < count; k++) {
    fe squares[2];
    curve_square(&scales[k], &xs[k][0]);
    for (int i = 0; i < 2; i++) {
      curve_square(&squares[i], &xs[k][i + 1]);
      fe_mul(&squares[i], &squares[i], &scales[k]);
    }
    fe_near_roots(roots[k], squares, 2);
    failed[k] = ~fe_finish_root(&roots[k][0], &squares[0]);
    failed[k] |= ~fe_finish_root(&roots[k][1], &squares[1]);
    inverses[k][0] = scales[k];
    fe_sub(&inverses[k][1], &xs[k][1], &xs[k][0]);
    failed[k] |= fe_is_zero(&inverses[k][1]);
  }
  fe_invert_all((fe *)inverses, 2 * count);

  for (int k = 0; k < count; k++)
    for (int sign = 0; sign < 2; sign++) {
      point first = {xs[k][0], scales[k]}, *half = &halfway[k][sign];
      fe slope = roots[k][0];
      fe_negate_if(&slope, splat(-(uint64_t)sign));
      fe_sub(&slope, &slope, &first.y);
      fe_mul(&slope, &slope, &inverses[k][1]);
      fe_square(&t, &slope);
      fe_mul(&t, &t, &inverses[k][0]);
      third_x(&half->x, &t, &xs[k][0], &xs[k][1]);
      sum_y(&half->y, &slope, &first, &half->x);
      fe_sub(&runs[k][sign], &xs[k][2], &half->x);
    }
  fe_invert_all((fe *)runs, 2 * count);

  for (int k = 0; k < count; k++)
    for (int sign = 0; sign < 2; sign++) {
      const point *half = &halfway[k][sign];
      vec has_no_x = failed[k] | fe_is_zero(&runs[k][sign]);
      fe factor;
      fe_square(&factor, &runs[k][sign]);
      fe_mul(&factor, &factor, &inverses[k][0]);
      for (int last_sign = 0; last_sign < 2; last_sign++) {
        fe *sum = &sums[k][2 * sign + last_sign];
        if (last_sign) fe_add(&rise, &roots[k][1], &half->y);
        else fe_sub(&rise, &roots[k][1], &half->y);
        fe_square(&t, &rise);
        fe_mul(&t, &t, &factor);
        third_x(sum, &t, &half->x, &xs[k][2]);
        fe_clear_if(sum, has_no_x);
      }
    }
}

/* Elligator 2, as in section 6.7.1 of RFC 9380, with Z = 2.
 *
 * x1 = -A / (1 + 2 u^2) is on the curve, or else x2 = -x1 - A is, whose y^2 is 2 u^2 times x1's.
 * In that case the near root's square is off by i or -i, and (1 + i)^2 = 2i. So the near root times
 * u (1 + i) is a near root for x2, and one power serves both. */
static void elligator(point *points, const fe *us, int count) {
  fe xs[CHUNK], squares[CHUNK], roots[CHUNK], square;
  fe one = fe_small(1), minus_a = fe_small(CURVE_A), one_plus_i = fe_constant(ROOT_OF_MINUS_ONE);
  fe_negate_if(&minus_a, ~splat(0));
  if (count < 1) return;
  fe_add(&one_plus_i, &one_plus_i, &one);
  for (int k = 0; k < count; k++) {
    fe_square(&xs[k], &us[k]);
    fe_scale_add(&xs[k], &xs[k], 2, &one);
  }
  fe_invert_all(xs, count);
  for (int k = 0; k < count; k++) {
    fe_mul(&xs[k], &xs[k], &minus_a);
    curve_square(&squares[k], &xs[k]);
  }
  fe_near_roots(roots, squares, count);
  for (int k = 0; k < count; k++) {
    point first = {xs[k], roots[k]}, second;
    vec is_first = fe_finish_root(&first.y, &squares[k]);
    fe_minus(&second.x, &minus_a, &xs[k]);
    fe_mul(&second.y, &roots[k], &us[k]);
    fe_mul(&second.y, &second.y, &one_plus_i);
    curve_square(&square, &second.x);
    fe_finish_root(&second.y, &square);
    point_choose(&points[k], is_first, &first, &second);
    /* y is odd for x1, and even for x2. */
    fe_negate_if(&points[k].y, fe_is_odd(&points[k].y) ^ is_first);
  }
}
