/* The curve kernel: arithmetic on Curve25519 for whole batches, with one point in each vector lane.
 *
 * The files, from the top down:
 *
 *   module.c, kernel.c           the Python binding; the choice of a back end, and checks of sizes
 *   ifma.c, avx2.c, portable.c   one back end each: its vector type and its multiplying instruction
 *   operations.h                 the loops over a batch, which every back end includes
 *   products.h, points.h, sha2.h the formulas, written once
 *   field.h                      the field's interface, and the bounds that formulas must keep to
 *   limbs51.h, limbs25.h         the two ways to hold and multiply an element
 *
 * No branch and no address depends on the bytes of any input, only on their sizes. Every operation
 * gives a result for any bytes, and `../reference.py` gives the same one. Nothing is allocated and
 * nothing is kept between calls. A call takes up to 256 KB of stack.
 */
#ifndef KERNEL_H
#define KERNEL_H

#include <stddef.h>
#include <stdint.h>

#define MOST_INPUTS 3
#define ANY_WIDTH (-1)

/* Each operation's name, the bytes in a row of its output, and those in a row of each input.
 * `../operations.py` says what each one computes. */
#define OPERATIONS(X)                             \
  X(multiply, 32, 32, 32, 0)                      \
  X(multiply_fixed, 32, 32, 32, 0)                \
  X(multiply_both, 64, 32, 32, 32)                \
  X(multiply_in_turn, 64, 32, 32, 32)             \
  X(on_curve, 1, 32, 0, 0)                        \
  X(lift, 64, 32, 1, 0)                           \
  X(unpack, 64, 32, 64, 0)                        \
  X(unpack_trials, 64, 32, 0, 0)                  \
  X(negate, 64, 64, 0, 0)                         \
  X(add, 64, 64, 64, 64)                          \
  X(times_eight, 64, 64, 0, 0)                    \
  X(four_sums, 128, 32, 32, 32)                   \
  X(encode_to_x, 32, ANY_WIDTH, ANY_WIDTH, 0)     \
  X(encode_to_points, 64, ANY_WIDTH, ANY_WIDTH, 0) \
  X(hash_to_curve, 32, ANY_WIDTH, ANY_WIDTH, 0)   \
  X(sha256, 32, ANY_WIDTH, ANY_WIDTH, 0)

/* Rows of equal width, end to end. An input has as many rows as the output, or one for all. */
typedef struct {
  uint8_t *bytes;
  size_t rows, width;
} array;

typedef void operation(const array *out, const array *in);

/* Each back end's operations, in the order above. */
extern operation *const ifma_operations[], *const avx2_operations[], *const portable_operations[];

/* The operations of the named back end, or NULL if this build or this processor lacks it. */
operation *const *kernel_backend(const char *name);

/* Runs an operation and returns NULL, or else says what is wrong with the request. */
const char *kernel_run(const char *backend, const char *name, const array *out, const array *in,
                       int inputs);

#endif
