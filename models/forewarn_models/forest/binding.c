/* The Python type `_native.Forest`, which wraps forest.h on the stable ABI. See `_native.pyi`. */
#include <Python.h>
#include <string.h>

#include "forest.h"

typedef struct {
    PyObject ob_base;
    Forest *forest;       /* NULL after `freeze` */
    FrozenForest *frozen; /* made for `probe_many`, and dropped when the forest changes */
    int trees, slots, dimensions;
    bool busy; /* work is done without the GIL, so a second thread must be kept out */
} Wrapper;

#define WITHOUT_GIL(self, work) \
    do {                        \
        (self)->busy = true;    \
        Py_BEGIN_ALLOW_THREADS; \
        work;                   \
        Py_END_ALLOW_THREADS;   \
        (self)->busy = false;   \
    } while (0)

static bool fail(PyObject *kind, const char *message) {
    PyErr_SetString(kind, message);
    return false;
}

static bool check_idle(const Wrapper *self) {
    return !self->busy || fail(PyExc_RuntimeError, "another thread is using this forest");
}

static bool check_unfrozen(const Wrapper *self) {
    return check_idle(self) && (self->forest || fail(PyExc_RuntimeError, "the forest is frozen"));
}

static bool check_slot(const Wrapper *self, long slot) {
    return (slot >= 0 && slot < self->slots) || fail(PyExc_IndexError, "no such slot");
}

/* Gets an array's buffer, which must hold `count` contiguous, aligned items of `format`. */
static bool borrow(PyObject *array, Py_buffer *view, const char *format, size_t count, int flags) {
    if (PyObject_GetBuffer(array, view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT | flags)) return false;
    if (!strcmp(view->format, format) && (size_t)view->len == count * view->itemsize &&
        (uintptr_t)view->buf % view->itemsize == 0)
        return true;
    PyBuffer_Release(view);
    return fail(PyExc_ValueError, "the array has the wrong type or size for this forest");
}

static void drop_frozen_copy(Wrapper *self) {
    frozen_free(self->frozen);
    self->frozen = NULL;
}

static bool make_frozen_copy(Wrapper *self) {
    if (self->frozen || (self->frozen = forest_freeze(self->forest))) return true;
    if (self->slots > FROZEN_MAX_SLOTS)
        PyErr_Format(PyExc_ValueError, "a forest to probe has at most %d slots", FROZEN_MAX_SLOTS);
    else
        PyErr_NoMemory();
    return false;
}

static PyObject *create(PyTypeObject *type, PyObject *arguments, PyObject *Py_UNUSED(keywords)) {
    int trees, slots, dimensions;
    unsigned long long seed;
    if (!PyArg_ParseTuple(arguments, "iiiK", &trees, &slots, &dimensions, &seed)) return NULL;
    Wrapper *self = (Wrapper *)PyType_GenericAlloc(type, 0);
    if (!self) return NULL;
    self->trees = trees;
    self->slots = slots;
    self->dimensions = dimensions;
    if ((self->forest = forest_new(trees, slots, dimensions, seed))) return (PyObject *)self;
    Py_DECREF(self);
    return PyErr_Format(PyExc_ValueError, "no room for %d trees of %d points in %d dimensions",
                        trees, slots, dimensions);
}

static void destroy(PyObject *self) {
    PyObject *type = (PyObject *)Py_TYPE(self);
    forest_free(((Wrapper *)self)->forest);
    frozen_free(((Wrapper *)self)->frozen);
    PyObject_Free(self);
    Py_DECREF(type);
}

static PyObject *insert(PyObject *object, PyObject *arguments) {
    Wrapper *self = (Wrapper *)object;
    int slot;
    PyObject *point;
    Py_buffer view;
    if (!PyArg_ParseTuple(arguments, "iO", &slot, &point) || !check_unfrozen(self) ||
        !check_slot(self, slot) || !borrow(point, &view, "d", self->dimensions, 0))
        return NULL;
    drop_frozen_copy(self);
    WITHOUT_GIL(self, forest_insert(self->forest, slot, view.buf));
    PyBuffer_Release(&view);
    Py_RETURN_NONE;
}

static PyObject *displacement(PyObject *object, PyObject *arguments) {
    Wrapper *self = (Wrapper *)object;
    int slot;
    if (!PyArg_ParseTuple(arguments, "i", &slot) || !check_unfrozen(self) ||
        !check_slot(self, slot))
        return NULL;
    return PyFloat_FromDouble(forest_displacement(self->forest, slot));
}

static PyObject *probe_many(PyObject *object, PyObject *arguments) {
    Wrapper *self = (Wrapper *)object;
    PyObject *points, *scores;
    Py_buffer in, out;
    if (!PyArg_ParseTuple(arguments, "OO", &points, &scores)) return NULL;
    Py_ssize_t count = PyObject_Length(points);
    if (count < 0 || !check_idle(self) || !make_frozen_copy(self) ||
        !borrow(points, &in, "d", (size_t)count * self->dimensions, 0))
        return NULL;
    bool valid = borrow(scores, &out, "d", count, PyBUF_WRITABLE);
    if (valid) {
        WITHOUT_GIL(self, frozen_probe(self->frozen, in.buf, count, out.buf));
        PyBuffer_Release(&out);
    }
    PyBuffer_Release(&in);
    return valid ? Py_NewRef(Py_None) : NULL;
}

static PyObject *freeze(PyObject *object, PyObject *Py_UNUSED(nothing)) {
    Wrapper *self = (Wrapper *)object;
    if (!check_idle(self) || !make_frozen_copy(self)) return NULL;
    forest_free(self->forest);
    self->forest = NULL;
    Py_RETURN_NONE;
}

static PyObject *save(PyObject *object, PyObject *Py_UNUSED(nothing)) {
    Wrapper *self = (Wrapper *)object;
    if (!check_unfrozen(self)) return NULL;
    PyObject *words = PyByteArray_FromStringAndSize(NULL, 4 * forest_saved_words(self->forest));
    if (words) forest_save(self->forest, (uint32_t *)PyByteArray_AsString(words));
    return words;
}

static PyObject *load(PyObject *object, PyObject *words) {
    Wrapper *self = (Wrapper *)object;
    Py_buffer view;
    if (!check_unfrozen(self) || !borrow(words, &view, "I", forest_saved_words(self->forest), 0))
        return NULL;
    Forest *loaded = forest_new(self->trees, self->slots, self->dimensions, 0);
    bool valid = loaded && forest_load(loaded, view.buf);
    PyBuffer_Release(&view);
    forest_free(valid ? self->forest : loaded);
    if (!valid) return PyErr_Format(PyExc_ValueError, "the saved forest is damaged");
    self->forest = loaded;
    drop_frozen_copy(self);
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    {"insert", insert, METH_VARARGS, NULL},
    {"displacement", displacement, METH_VARARGS, NULL},
    {"probe_many", probe_many, METH_VARARGS, NULL},
    {"freeze", freeze, METH_NOARGS, NULL},
    {"save", save, METH_NOARGS, NULL},
    {"load", load, METH_O, NULL},
    {0},
};
static PyType_Slot slots[] = {
    {Py_tp_new, create}, {Py_tp_dealloc, destroy}, {Py_tp_methods, methods}, {0}};
static PyType_Spec specification = {"forewarn_models.forest._native.Forest", sizeof(Wrapper), 0,
                                    Py_TPFLAGS_DEFAULT, slots};
static PyModuleDef definition = {
    .m_base = PyModuleDef_HEAD_INIT, .m_name = "_native", .m_size = -1};

PyMODINIT_FUNC PyInit__native(void) {
    PyObject *module = PyModule_Create(&definition);
    PyObject *type = module ? PyType_FromSpec(&specification) : NULL;
    if (!type || PyModule_AddObjectRef(module, "Forest", type)) Py_CLEAR(module);
    Py_XDECREF(type);
    return module;
}
