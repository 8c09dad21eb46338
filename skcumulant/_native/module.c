/* The extension module. Each binding checks a call's arguments, and runs its kernel
 * without the GIL. _compiled.pyi documents the functions. */
#include <pyconfig.h>

/* Free-threaded Python has no limited API. */
#ifndef Py_GIL_DISABLED
#define Py_LIMITED_API 0x030B0000
#endif
#include <Python.h>

#include "bind_formulas.h"
#include "bind_splines.h"
#include "bind_sums.h"
#include "bind_windows.h"

static PyObject *list_targets(PyObject *Py_UNUSED(module), PyObject *Py_UNUSED(none)) {
    if (runs_avx512()) {
        return Py_BuildValue("(sss)", "baseline", "avx2", "avx512");
    }
    if (runs_avx2()) {
        return Py_BuildValue("(ss)", "baseline", "avx2");
    }
    return Py_BuildValue("(s)", "baseline");
}

#define BINDING(name)                                                                  \
    {#name, (PyCFunction)(void (*)(void))bind_##name, METH_VARARGS | METH_KEYWORDS,    \
     NULL}

static PyMethodDef functions[] = {
    {"targets", list_targets, METH_NOARGS, NULL},
    BINDING(power_sums),
    BINDING(labelled_sums),
    BINDING(shift_powers),
    BINDING(shift_entries),
    BINDING(pair_sums),
    BINDING(scale_differences),
    BINDING(running_sums),
    BINDING(take_arcsinh),
    BINDING(tensor_sums),
    BINDING(sliding_moments),
    BINDING(exponential_moments),
    BINDING(evaluate_polynomial),
    BINDING(spline_values),
    BINDING(spline_counts),
    BINDING(largest_value),
    {NULL, NULL, 0, NULL},
};

static PyModuleDef_Slot slots[] = {
#ifdef Py_GIL_DISABLED
    /* The module has no state, and a kernel touches only the arrays of its call. */
    {Py_mod_gil, Py_MOD_GIL_NOT_USED},
#endif
    {0, NULL},
};

static struct PyModuleDef definition = {
    PyModuleDef_HEAD_INIT,
    .m_name = "skcumulant._native._compiled",
    .m_methods = functions,
    .m_slots = slots,
};

PyMODINIT_FUNC PyInit__compiled(void) {
    return PyModuleDef_Init(&definition);
}
