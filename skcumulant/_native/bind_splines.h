/* The bindings of the kernels for splines. */
#include "bind.h"

static void require_knots(call *held, const grid *knots, const char *name,
                          ptrdiff_t n_columns) {
    bool matches = knots->shape[0] == n_columns && knots->shape[1] > 2;
    require_shape(held, matches, name, "have at least three knots for each column");
}

static PyObject *bind_spline_values(PyObject *Py_UNUSED(module), PyObject *arguments,
                                    PyObject *keywords) {
    static char *names[] = {"target", "totals", "slopes", "places",
                            "knots",  "data",   NULL};
    const char *target;
    PyObject *totals, *slopes, *places, *knots, *data;
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "sOOOOO", names, &target,
                                     &totals, &slopes, &places, &knots, &data)) {
        return NULL;
    }
    call held = {0};
    const kernel_table *kernels = kernels_for(&held, target);
    spline_job job;
    job.totals = as_lines(&held, totals, "totals", 1, true);
    job.slopes = as_lines(&held, slopes, "slopes", 2, true);
    job.places = as_lines(&held, places, "places", 2, true);
    job.knots = as_lines(&held, knots, "knots", 2, false);
    job.data = as_source(&held, data, "data");
    ptrdiff_t n_columns = job.data.n_columns, n_rows = job.data.n_rows;
    require_shape(&held, job.data.n_series == 1, "data", "hold one series");
    require_grid(&held, &job.totals, "totals", n_rows, 1, 1);
    require_grid(&held, &job.slopes, "slopes", n_columns, n_rows, 1);
    require_grid(&held, &job.places, "places", n_columns, n_rows, 1);
    require_knots(&held, &job.knots, "knots", n_columns);
    RUN_AND_RETURN(held, kernels->spline_values(&job));
}

static PyObject *bind_spline_counts(PyObject *Py_UNUSED(module), PyObject *arguments,
                                    PyObject *keywords) {
    static char *names[] = {"target", "counts", "places", "weights", NULL};
    const char *target;
    PyObject *counts, *places, *weights;
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "sOOO", names, &target,
                                     &counts, &places, &weights)) {
        return NULL;
    }
    call held = {0};
    const kernel_table *kernels = kernels_for(&held, target);
    counting_job job;
    job.counts = as_lines(&held, counts, "counts", 2, true);
    job.places = as_lines(&held, places, "places", 2, false);
    job.weights = as_lines(&held, weights, "weights", 1, false);
    require_knots(&held, &job.counts, "counts", job.places.shape[0]);
    require_grid(&held, &job.weights, "weights", job.places.shape[1], 1, 1);
    RUN_AND_RETURN(held, kernels->spline_counts(&job));
}
