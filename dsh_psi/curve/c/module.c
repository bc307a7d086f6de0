/* The extension `dsh_psi.curve.compiled`, on Python's stable ABI. Only `backends.py` calls it. */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>

#include "kernel.h"

static PyObject *supports(PyObject *module, PyObject *arguments) {
  const char *backend;
  (void)module;
  if (!PyArg_ParseTuple(arguments, "s", &backend)) return NULL;
  return PyBool_FromLong(kernel_backend(backend) != NULL);
}

static PyObject *run(PyObject *module, PyObject *arguments) {
  const char *backend, *name, *fault = NULL;
  PyObject *objects[1 + MOST_INPUTS] = {NULL};
  Py_buffer views[1 + MOST_INPUTS];
  array arrays[1 + MOST_INPUTS];
  int held = 0;
  (void)module;
  if (!PyArg_ParseTuple(arguments, "ssOO|OO", &backend, &name, &objects[0], &objects[1],
                        &objects[2], &objects[3]))
    return NULL;

  for (; held <= MOST_INPUTS && objects[held] && !fault; held++) {
    Py_buffer *view = &views[held];
    int flags = PyBUF_C_CONTIGUOUS | (held == 0 ? PyBUF_WRITABLE : 0);
    if (PyObject_GetBuffer(objects[held], view, flags) < 0) goto release;
    if (view->ndim == 2 && view->itemsize == 1)
      arrays[held] = (array){view->buf, (size_t)view->shape[0], (size_t)view->shape[1]};
    else
      fault = "an array must have two dimensions, and hold bytes";
  }
  if (!fault) {
    Py_BEGIN_ALLOW_THREADS
    fault = kernel_run(backend, name, &arrays[0], &arrays[1], held - 1);
    Py_END_ALLOW_THREADS
  }
  if (fault) PyErr_Format(PyExc_ValueError, "%s: %s", name, fault);

release:
  while (held) PyBuffer_Release(&views[--held]);
  return PyErr_Occurred() ? NULL : Py_BuildValue("");
}

static PyMethodDef methods[] = {
    {"supports", supports, METH_VARARGS, "supports(backend): whether it can run here."},
    {"run", run, METH_VARARGS, "run(backend, operation, out, *inputs): fills `out`."},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "compiled", .m_methods = methods};

__attribute__((visibility("default"))) PyMODINIT_FUNC PyInit_compiled(void) {
  return PyModuleDef_Init(&definition);
}
