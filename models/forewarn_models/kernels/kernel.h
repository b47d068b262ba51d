/* Makes a Python module of C functions that work on arrays, on the stable ABI.
 *
 * A kernel's signature lists its arguments, separated by spaces, such as "d[n,s] f![n,3,s] d":
 *
 * - The type comes first: d, f, q, i, H, B or ? for float64, float32, int64, int32, uint16, uint8
 *   or bool. A "!" after it marks an array that the kernel writes to.
 * - The shape is in brackets. A letter is a size, which must be the same wherever it appears.
 * - A "d" with no shape is a Python number.
 *
 * The arguments are checked against it, so a kernel can trust every size. It runs without the GIL.
 */
#ifndef FOREWARN_KERNEL_H
#define FOREWARN_KERNEL_H

#include <Python.h>
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
/* Compiles a function with and without AVX2. Both round alike, and the processor picks one. */
#define VECTORISED __attribute__((flatten, target_clones("avx2", "default")))
#else
#define VECTORISED
#endif

#define MAX_ARGUMENTS 32
/* What a kernel returns if it cannot do its work. Any other result is passed on to Python. */
#define BAD_INDEX (-1)
#define NO_MEMORY (-2)

typedef Py_ssize_t Size;

typedef struct {
    void *arrays[MAX_ARGUMENTS];   /* by position */
    double numbers[MAX_ARGUMENTS]; /* by position */
    Size sizes[128];               /* by letter */
} Arguments;

static bool has_type(const Py_buffer *view, char type) {
    char given = view->format[0];
    if (given == 'l') given = view->itemsize == 8 ? 'q' : 'i';
    return given == type && !view->format[1] && (uintptr_t)view->buf % view->itemsize == 0;
}

/* Checks an array against the shape that starts at `shape`, and notes the sizes that it names. */
static bool has_shape(const Py_buffer *view, const char *shape, Size *sizes) {
    int axis = 0;
    for (; *shape != ']'; axis++) {
        if (axis == view->ndim) return false;
        char *end;
        Size wanted = strtol(++shape, &end, 10);
        if (end == shape) {
            Size *named = &sizes[(int)*end++];
            wanted = *named = *named < 0 ? view->shape[axis] : *named;
        }
        if (wanted != view->shape[axis]) return false;
        shape = end;
    }
    return axis == view->ndim;
}

/* Fills in one argument, whose part of the signature starts at `part`. */
static bool take_argument(PyObject *given, const char *part, int position, Py_buffer *view,
                          Arguments *arguments) {
    bool writes = part[1] == '!';
    if (part[1 + writes] != '[') {
        arguments->numbers[position] = PyFloat_AsDouble(given);
        return !PyErr_Occurred();
    }
    int flags = PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | (writes ? PyBUF_WRITABLE : 0);
    if (PyObject_GetBuffer(given, view, flags)) return false;
    arguments->arrays[position] = view->buf;
    if (has_type(view, *part) && has_shape(view, part + 1 + writes, arguments->sizes)) return true;
    PyErr_Format(PyExc_ValueError, "argument %d has the wrong type or shape", position + 1);
    return false;
}

static PyObject *call_kernel(Size (*kernel)(const Arguments *), const char *signature,
                             PyObject *const *given, Size count) {
    Size wanted = 1, result = 0;
    for (const char *each = signature; *each; each++) wanted += *each == ' ';
    if (count != wanted || count > MAX_ARGUMENTS)
        return PyErr_Format(PyExc_TypeError, "the arguments are %s", signature);

    Arguments arguments;
    memset(arguments.sizes, -1, sizeof arguments.sizes);
    Py_buffer views[MAX_ARGUMENTS];
    int taken = 0;
    bool valid = true;
    for (; valid && taken < count; taken++) {
        if (taken) signature = strchr(signature, ' ') + 1;
        views[taken].obj = NULL;
        valid = take_argument(given[taken], signature, taken, &views[taken], &arguments);
    }
    if (valid) {
        Py_BEGIN_ALLOW_THREADS;
        result = kernel(&arguments);
        Py_END_ALLOW_THREADS;
    }
    while (taken--) PyBuffer_Release(&views[taken]);
    if (!valid) return NULL;
    if (result == BAD_INDEX) return PyErr_Format(PyExc_IndexError, "an index is out of range");
    return result == NO_MEMORY ? PyErr_NoMemory() : PyLong_FromSsize_t(result);
}

/* Starts the definition of a kernel, whose body finds its arguments in `given`. */
#define KERNEL(name, signature)                                                               \
    VECTORISED static Size name(const Arguments *given);                                      \
    static PyObject *call_##name(PyObject *Py_UNUSED(module), PyObject *const *all, Size n) { \
        return call_kernel(name, signature, all, n);                                          \
    }                                                                                         \
    VECTORISED static Size name(const Arguments *given)

/* Ends a file: MODULE(file_name, EXPORT(one_kernel), EXPORT(another)) */
#define EXPORT(name) {#name, (PyCFunction)(void (*)(void))call_##name, METH_FASTCALL, NULL}
#define MODULE(name, ...)                                                                   \
    static PyMethodDef functions[] = {__VA_ARGS__, {0}};                                    \
    static PyModuleDef module = {PyModuleDef_HEAD_INIT, #name, .m_methods = functions};     \
    PyMODINIT_FUNC PyInit_##name(void) { return PyModule_Create(&module); }

#endif
