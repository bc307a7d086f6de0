/* The operations of kernel.h. Each cuts its batch into chunks, loads a chunk, applies a formula and
 * stores the results. */
#include "field.h"
#include "rows.h"

#include "points.h"
#include "products.h"
#include "sha2.h"

/* In the body, `count` vectors from the row `start` on are due. There is at least one. */
#define EACH_CHUNK(start, count)                                      \
  for (size_t start = 0; start < out->rows; start += CHUNK * LANES) \
    for (int count = vectors_from(out, start); count > 0; count = 0)
/* In the body, vector `k` of the chunk begins at `row`. */
#define EACH_VECTOR(k, row) for (size_t k = 0, row = start; k < (size_t)count; k++, row += LANES)

static int vectors_from(const array *out, size_t start) {
  size_t left = (out->rows - start + LANES - 1) / LANES;
  return left < CHUNK ? (int)left : CHUNK;
}

static void load_point(point *r, const array *rows, size_t row) {
  load_fe(&r->x, rows, row, 0);
  load_fe(&r->y, rows, row, 1);
}

static void store_point(const array *rows, size_t row, const point *p) {
  store_fe(rows, row, 0, &p->x);
  store_fe(rows, row, 1, &p->y);
}

static scalar load_scalar(const array *rows, size_t row) {
  scalar k;
  load_words(k.word, rows, row, 0);
  clamp(&k);
  return k;
}

static void load_and_lift(point *points, vec *found, const array *xs, size_t start, int count) {
  EACH_VECTOR(k, row) load_fe(&points[k].x, xs, row, 0);
  find_ys(points, found, count);
}

/* Stores each x / z, which is 0 where z is. */
static void store_fractions(const array *out, size_t start, int count, int place, fe *xs, fe *zs) {
  fe_invert_all(zs, count);
  EACH_VECTOR(k, row) {
    fe_mul(&xs[k], &xs[k], &zs[k]);
    store_fe(out, row, place, &xs[k]);
  }
}

static void multiply(const array *out, const array *in) {
  EACH_CHUNK(start, count) {
    fe xs[CHUNK], zs[CHUNK], x;
    EACH_VECTOR(k, row) {
      scalar factor = load_scalar(&in[0], row);
      load_fe(&x, &in[1], row, 0);
      ladder(&xs[k], &zs[k], &factor, &x);
    }
    store_fractions(out, start, count, 0, xs, zs);
  }
}

static void multiply_fixed(const array *out, const array *in) {
  comb table;
  EACH_CHUNK(start, count) {
    fe xs[CHUNK], zs[CHUNK];
    EACH_VECTOR(k, row) {
      /* With one point for all rows, as is meant, the table is made once. */
      if (row < in[1].rows) {
        point base;
        vec found;
        load_and_lift(&base, &found, &in[1], row, 1);
        comb_make(&table, &base, found, MOST_BLOCKS);
      }
      scalar factor = load_scalar(&in[0], row), r = eighth_of(&factor);
      comb_multiply(&xs[k], &zs[k], &table, &r);
    }
    store_fractions(out, start, count, 0, xs, zs);
  }
}

static void multiply_twice(const array *out, const array *in, int in_turn) {
  EACH_CHUNK(start, count) {
    point points[CHUNK];
    vec found[CHUNK];
    fe xs[2][CHUNK], zs[2][CHUNK];
    comb table;
    load_and_lift(points, found, &in[2], start, count);
    EACH_VECTOR(k, row) {
      scalar first = load_scalar(&in[0], row), second = load_scalar(&in[1], row);
      first = eighth_of(&first);
      second = in_turn ? scalar_product(&first, &second) : eighth_of(&second);
      comb_make(&table, &points[k], found[k], 2);
      comb_multiply(&xs[0][k], &zs[0][k], &table, &first);
      comb_multiply(&xs[1][k], &zs[1][k], &table, &second);
    }
    for (int place = 0; place < 2; place++)
      store_fractions(out, start, count, place, xs[place], zs[place]);
  }
}

static void multiply_both(const array *out, const array *in) { multiply_twice(out, in, 0); }

static void multiply_in_turn(const array *out, const array *in) { multiply_twice(out, in, 1); }

static void on_curve(const array *out, const array *in) {
  EACH_CHUNK(start, count) {
    point points[CHUNK];
    vec found[CHUNK], given[4], reduced[4];
    load_and_lift(points, found, &in[0], start, count);
    EACH_VECTOR(k, row) {
      vec good = found[k] | fe_is_zero(&points[k].x);
      load_words(given, &in[0], row, 0);
      fe_to_words(reduced, &points[k].x);
      for (int i = 0; i < 4; i++) good &= mask_of_zero(given[i] ^ reduced[i]);
      for (int lane = 0; lane < LANES && row + lane < out->rows; lane++)
        *row_of(out, row + lane) = good[lane] & 1;
    }
  }
}

static void lift(const array *out, const array *in) {
  point base = {fe_small(9), fe_constant(BASE_Y)};
  EACH_CHUNK(start, count) {
    point points[CHUNK];
    vec found[CHUNK], coins = splat(0);
    load_and_lift(points, found, &in[0], start, count);
    EACH_VECTOR(k, row) {
      for (int lane = 0; lane < LANES; lane++) coins[lane] = *row_of(&in[1], row + lane);
      point_choose(&points[k], found[k], &points[k], &base);
      fe_negate_if(&points[k].y, mask_of_bit(coins, 0));
      store_point(out, row, &points[k]);
    }
  }
}

static void unpack(const array *out, const array *in) {
  EACH_CHUNK(start, count) {
    point points[CHUNK], spare;
    vec found[CHUNK], packed[4];
    load_and_lift(points, found, &in[0], start, count);
    EACH_VECTOR(k, row) {
      load_words(packed, &in[0], row, 0);
      load_point(&spare, &in[1], row);
      point_choose(&points[k], found[k], &points[k], &spare);
      fe_negate_if(&points[k].y, fe_is_odd(&points[k].y) ^ mask_of_bit(packed[3], 63));
      store_point(out, row, &points[k]);
    }
  }
}

static void unpack_trials(const array *out, const array *in) {
  unpack(out, (array[]){in[0], {(uint8_t[64]){0}, 1, 64}});
}

static void negate(const array *out, const array *in) {
  for (size_t row = 0; row < out->rows; row += LANES) {
    point p;
    load_point(&p, &in[0], row);
    fe_negate_if(&p.y, ~splat(0));
    store_point(out, row, &p);
  }
}

static void add(const array *out, const array *in) {
  EACH_CHUNK(start, count) {
    point sums[CHUNK], terms[CHUNK], spare;
    vec failed[CHUNK];
    EACH_VECTOR(k, row) {
      load_point(&sums[k], &in[0], row);
      load_point(&terms[k], &in[1], row);
    }
    add_points(sums, terms, failed, count);
    EACH_VECTOR(k, row) {
      load_point(&spare, &in[2], row);
      point_choose(&sums[k], failed[k], &spare, &sums[k]);
      store_point(out, row, &sums[k]);
    }
  }
}

static void times_eight(const array *out, const array *in) {
  EACH_CHUNK(start, count) {
    point points[CHUNK];
    EACH_VECTOR(k, row) load_point(&points[k], &in[0], row);
    for (int step = 0; step < 3; step++) double_points(points, count);
    EACH_VECTOR(k, row) store_point(out, row, &points[k]);
  }
}

static void four_sums(const array *out, const array *in) {
  EACH_CHUNK(start, count) {
    fe xs[CHUNK][3], sums[CHUNK][4];
    EACH_VECTOR(k, row) for (int i = 0; i < 3; i++) load_fe(&xs[k][i], &in[i], row, 0);
    signed_sums(sums, xs, count);
    EACH_VECTOR(k, row) for (int i = 0; i < 4; i++) store_fe(out, row, i, &sums[k][i]);
  }
}

/* Maps each message of a chunk to one point or two. */
static void map_messages(point (*points)[CHUNK], int each, const array *in, size_t start,
                         int count) {
  fe us[2][CHUNK], elements[2];
  sha padded;
  sha_start(&padded, 8);
  sha_bytes(&padded, (uint8_t[128]){0}, 128);
  EACH_VECTOR(k, row) {
    hash_to_field(elements, each, &padded, &in[0], &in[1], row);
    for (int i = 0; i < each; i++) us[i][k] = elements[i];
  }
  for (int i = 0; i < each; i++) elligator(points[i], us[i], count);
}

static void encode_to_x(const array *out, const array *in) {
  EACH_CHUNK(start, count) {
    point points[CHUNK];
    map_messages(&points, 1, in, start, count);
    EACH_VECTOR(k, row) store_fe(out, row, 0, &points[k].x);
  }
}

static void encode_to_points(const array *out, const array *in) {
  EACH_CHUNK(start, count) {
    point points[CHUNK];
    map_messages(&points, 1, in, start, count);
    EACH_VECTOR(k, row) store_point(out, row, &points[k]);
  }
}

/* Eight times the sum of two mapped points. Nobody can find a message whose two have one x. */
static void hash_to_curve(const array *out, const array *in) {
  EACH_CHUNK(start, count) {
    point points[2][CHUNK];
    fe xs[CHUNK], zs[CHUNK], sum, difference;
    vec failed[CHUNK];
    map_messages(points, 2, in, start, count);
    add_points(points[0], points[1], failed, count);
    for (int k = 0; k < count; k++) {
      xs[k] = points[0][k].x;
      zs[k] = fe_small(1);
      for (int step = 0; step < 3; step++) {
        fe_add(&sum, &xs[k], &zs[k]);
        fe_sub(&difference, &xs[k], &zs[k]);
        double_x(&xs[k], &zs[k], &sum, &difference);
      }
    }
    store_fractions(out, start, count, 0, xs, zs);
  }
}

static void sha256(const array *out, const array *in) {
  for (size_t row = 0; row < out->rows; row += LANES) {
    sha hash;
    vec words[4];
    sha_start(&hash, 4);
    sha_rows(&hash, &in[0], row);
    sha_rows(&hash, &in[1], row);
    sha_finish(&hash);
    for (int i = 0; i < 4; i++) {
      words[i] = hash.state[2 * i] | hash.state[2 * i + 1] >> 32;
      for (int lane = 0; lane < LANES; lane++) words[i][lane] = __builtin_bswap64(words[i][lane]);
    }
    store_words(out, row, 0, words);
  }
}

#define NAME(name, ...) name,
operation *const BACKEND[] = {OPERATIONS(NAME)};
