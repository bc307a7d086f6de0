/* Runs the kernel without Python, so that valgrind and an emulator can run it quickly.
 *
 * A request is the line "backend operation arrays", the line "rows width" for each array with the
 * output first, and the bytes of the inputs. The reply is the bytes of the output.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "kernel.h"

#ifdef MARK_SECRETS
#include <valgrind/memcheck.h>
#else
#define VALGRIND_MAKE_MEM_UNDEFINED(bytes, size) (void)0
#define VALGRIND_MAKE_MEM_DEFINED(bytes, size) (void)0
#endif

int main(void) {
  char backend[32], name[32];
  int count;
  while (scanf("%31s %31s %d", backend, name, &count) == 3) {
    array arrays[1 + MOST_INPUTS] = {{0}};
    if (count < 2 || count > 1 + MOST_INPUTS) return 2;
    for (int i = 0; i < count; i++)
      if (scanf("%zu %zu", &arrays[i].rows, &arrays[i].width) != 2) return 2;
    getchar();
    for (int i = 0; i < count; i++) {
      size_t size = arrays[i].rows * arrays[i].width;
      arrays[i].bytes = malloc(size);
      if (i && fread(arrays[i].bytes, 1, size, stdin) != size) return 2;
      /* valgrind reports any branch or address that depends on undefined bytes. */
      VALGRIND_MAKE_MEM_UNDEFINED(arrays[i].bytes, size);
    }

    if (!strcmp(name, "leak")) {
      /* What the kernel must never do, to show that the check would see it. */
      if (arrays[1].bytes[0] & 1) fflush(stdout);
    } else if (kernel_run(backend, name, arrays, arrays + 1, count - 1)) {
      return 3;
    }
    size_t size = arrays[0].rows * arrays[0].width;
    VALGRIND_MAKE_MEM_DEFINED(arrays[0].bytes, size);
    fwrite(arrays[0].bytes, 1, size, stdout);
    for (int i = 0; i < count; i++) free(arrays[i].bytes);
  }
  return 0;
}
