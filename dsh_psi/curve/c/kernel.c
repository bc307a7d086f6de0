/* Finds a back end and checks a request. This file is compiled for any processor of its kind. */
#include "kernel.h"

#include <string.h>

#define SIGNATURE(name, out, first, second, third) {#name, out, {first, second, third}},
static const struct {
  const char *name;
  size_t out;
  int in[MOST_INPUTS];
} signatures[] = {OPERATIONS(SIGNATURE)};

operation *const *kernel_backend(const char *name) {
#if defined(EMULATE_IFMA)
  if (!strcmp(name, "ifma")) return ifma_operations;
#elif defined(__x86_64__)
  if (!strcmp(name, "ifma") && __builtin_cpu_supports("avx512f") &&
      __builtin_cpu_supports("avx512ifma"))
    return ifma_operations;
#endif
#if defined(__x86_64__)
  if (!strcmp(name, "avx2") && __builtin_cpu_supports("avx2")) return avx2_operations;
#endif
  return strcmp(name, "portable") ? NULL : portable_operations;
}

const char *kernel_run(const char *backend, const char *name, const array *out, const array *in,
                       int inputs) {
  operation *const *operations = kernel_backend(backend);
  if (!operations) return "this back end is not available";

  size_t number = 0;
  while (strcmp(name, signatures[number].name))
    if (++number == sizeof signatures / sizeof *signatures) return "there is no such operation";

  if (out->width != signatures[number].out) return "the output has the wrong width";
  for (int i = 0; i < MOST_INPUTS; i++) {
    int width = signatures[number].in[i];
    if ((i < inputs) != (width != 0)) return "the number of inputs is wrong";
    if (i >= inputs) continue;
    if (width != ANY_WIDTH && in[i].width != (size_t)width) return "an input has the wrong width";
    if (in[i].rows != out->rows && in[i].rows != 1) return "an input has the wrong number of rows";
  }
  if (out->rows) operations[number](out, in);
  return NULL;
}
