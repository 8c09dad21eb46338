/* What all bindings share: the choice of kernels, running one, and common checks. */
#ifndef SKCUMULANT_BIND_H
#define SKCUMULANT_BIND_H

#include <string.h>

#include "arguments.h"
#include "kernels.h"
#include "processor.h"

static const kernel_table *kernels_for(call *held, const char *target) {
#ifdef HAS_AVX2_KERNELS
    if (strcmp(target, "avx512") == 0 && runs_avx512()) {
        return &avx512_kernels;
    }
    if (strcmp(target, "avx2") == 0 && runs_avx2()) {
        return &avx2_kernels;
    }
#endif
    require(held, strcmp(target, "baseline") == 0, PyExc_ValueError, "target",
            "be one of targets()");
    return &baseline_kernels;
}

/* Runs a kernel unless a check has failed, and returns None or raises. */
#define RUN_AND_RETURN(held, kernel_call)                                              \
    do {                                                                               \
        if (!(held).failed) {                                                          \
            PyThreadState *thread = PyEval_SaveThread();                               \
            (held).failed = !(kernel_call);                                            \
            PyEval_RestoreThread(thread);                                              \
            if ((held).failed) {                                                       \
                PyErr_NoMemory();                                                      \
            }                                                                          \
        }                                                                              \
        release(&(held));                                                              \
        return (held).failed ? NULL : Py_NewRef(Py_None);                              \
    } while (0)

static void require_degree(call *held, const grid *values, const char *name) {
    bool has_powers = 2 <= values->shape[0] && values->shape[0] <= MAX_POWER + 1;
    require_shape(held, has_powers, name, "hold the powers from 0 to a supported one");
}

static void require_powers(call *held, const grid *values, const char *name,
                           const source *data) {
    require_degree(held, values, name);
    require_shape(held, values->shape[1] == data->n_columns, name,
                  "have the data's columns");
}

static void require_centre(call *held, const grid *centre, const source *data,
                           ptrdiff_t n_windows) {
    bool matches = centre->shape[0] == data->n_columns && centre->shape[1] == n_windows;
    require_shape(held, matches, "centre", "have the shape (columns, windows)");
}

static void require_grid(call *held, const grid *values, const char *name,
                         ptrdiff_t first, ptrdiff_t second, ptrdiff_t third) {
    const ptrdiff_t *shape = values->shape;
    bool matches = shape[0] == first && shape[1] == second && shape[2] == third;
    require_shape(held, matches, name, "have the shape that the data calls for");
}

static product_list as_products(call *held, PyObject *array, const char *name,
                                ptrdiff_t n_atoms) {
    index_table table = as_indices(held, array, name, 2, n_atoms - 1);
    require_shape(held, table.n_columns > 0, name, "have a factor");
    return (product_list){table.values, table.n_rows, table.n_columns};
}

#endif
