/* Runs one back end's field on limbs that the test chooses. SOURCE names the back end's file.
 *
 * It reads the limbs of elements of weight 8, 3 and 1. For each of five results it prints a line
 * with the limbs, and then the four words of the reduced value.
 */
#include <inttypes.h>
#include <stdio.h>

#include SOURCE

static int read_fe(fe *r) {
  uint64_t limb;
  for (int i = 0; i < LIMBS; i++) {
    if (scanf("%" SCNu64, &limb) != 1) return 0;
    r->limb[i] = splat(limb);
  }
  return 1;
}

int main(void) {
  fe heavy, middle, light, results[5];
  vec words[4];
  while (read_fe(&heavy) && read_fe(&middle) && read_fe(&light)) {
    fe_mul(&results[0], &heavy, &middle);
    fe_square(&results[1], &middle);
    fe_scale_add(&results[2], &heavy, (1 << 20) - 1, &heavy);
    fe_carry(&results[3], &heavy);
    fe_sub(&results[4], &middle, &light);
    for (int k = 0; k < 5; k++) {
      fe_to_words(words, &results[k]);
      for (int i = 0; i < LIMBS; i++)
        printf("%" PRIu64 " ", (uint64_t)results[k].limb[i][LANES - 1]);
      for (int i = 0; i < 4; i++) printf("%" PRIu64 " ", (uint64_t)words[i][0]);
      puts("");
    }
  }
  return 0;
}
