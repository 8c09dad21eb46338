/* The bindings of the kernels that sum over rows. */
#include "bind.h"

static PyObject *bind_power_sums(PyObject *Py_UNUSED(module), PyObject *arguments,
                                 PyObject *keywords) {
    static char *names[] = {"target",  "sums",    "data",      "centre",       "starts",
                            "lengths", "weights", "omits_nan", "finds_centre", NULL};
    const char *target;
    PyObject *sums, *data, *centre, *starts, *lengths, *weight_array = Py_None;
    int omits_nan = false, finds_centre = false;
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "sOOOOO|Opp", names, &target,
                                     &sums, &data, &centre, &starts, &lengths,
                                     &weight_array, &omits_nan, &finds_centre)) {
        return NULL;
    }
    call held = {0};
    const kernel_table *kernels = kernels_for(&held, target);
    power_job job = {.omits_nan = omits_nan, .finds_centre = finds_centre};
    job.sums = as_grid(&held, sums, "sums", 3, true);
    job.data = as_source(&held, data, "data");
    job.centre = as_grid(&held, centre, "centre", 2, finds_centre);
    ptrdiff_t n_windows = job.sums.shape[2];
    require_powers(&held, &job.sums, "sums", &job.data);
    require_centre(&held, &job.centre, &job.data, n_windows);
    job.windows = as_windows(&held, starts, lengths, &job.data, n_windows);
    source weights;
    if (weight_array != Py_None) {
        require_shape(&held, !omits_nan && !finds_centre, "weights",
                      "come without omits_nan and finds_centre");
        weights = as_row_values(&held, weight_array, "weights", &job.data,
                                job.data.n_columns);
        job.weights = &weights;
    }
    RUN_AND_RETURN(held, kernels->power_sums(&job));
}

static PyObject *bind_labelled_sums(PyObject *Py_UNUSED(module), PyObject *arguments,
                                    PyObject *keywords) {
    static char *names[] = {"target", "cells",     "cursors", "data",
                            "labels", "omits_nan", NULL};
    const char *target;
    PyObject *cells, *cursors, *data, *labels;
    int omits_nan = false;
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "sOOOO|p", names, &target,
                                     &cells, &cursors, &data, &labels, &omits_nan)) {
        return NULL;
    }
    call held = {0};
    const kernel_table *kernels = kernels_for(&held, target);
    labelled_job job = {.omits_nan = omits_nan};
    job.cells = as_lines(&held, cells, "cells", 3, true);
    job.cursors = as_labels(&held, cursors, "cursors", true);
    job.data = as_source(&held, data, "data");
    job.labels = as_labels(&held, labels, "labels", false);
    ptrdiff_t n_columns = job.data.n_columns;
    job.n_labels = n_columns ? job.cursors.count / n_columns : 0;
    require_shape(&held, job.data.n_series == 1, "data", "hold one series");
    require_shape(&held, job.labels.count == job.data.n_rows, "labels",
                  "have an element for each row");
    require_shape(&held, job.n_labels * n_columns == job.cursors.count, "cursors",
                  "have as many elements for each column");
    ptrdiff_t degree = job.cells.shape[2] - N_CELL_FIELDS - 1;
    bool has_powers = 1 <= degree && degree <= MAX_POWER;
    require_shape(&held, job.cells.shape[0] == n_columns && has_powers, "cells",
                  "have the data's columns, and the powers from 0 to a supported one");
    RUN_AND_RETURN(held, kernels->labelled_sums(&job));
}

static PyObject *bind_pair_sums(PyObject *Py_UNUSED(module), PyObject *arguments,
                                PyObject *keywords) {
    static char *names[] = {"target", "sums",    "centre",    "first", "second",
                            "starts", "lengths", "omits_nan", NULL};
    const char *target;
    PyObject *sums, *centre, *first, *second, *starts, *lengths;
    int omits_nan = false;
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "sOOOOOO|p", names, &target,
                                     &sums, &centre, &first, &second, &starts, &lengths,
                                     &omits_nan)) {
        return NULL;
    }
    call held = {0};
    const kernel_table *kernels = kernels_for(&held, target);
    pair_job job = {.omits_nan = omits_nan};
    job.sums = as_grid(&held, sums, "sums", 2, true);
    job.centre = as_grid(&held, centre, "centre", 2, true);
    job.signals[0] = as_source(&held, first, "first");
    job.signals[1] = as_row_values(&held, second, "second", &job.signals[0], 1);
    ptrdiff_t n_windows = job.sums.shape[1];
    require_shape(&held, job.signals[0].n_columns == 1, "first", "hold one column");
    require_grid(&held, &job.sums, "sums", N_PAIR_SUMS, n_windows, 1);
    require_grid(&held, &job.centre, "centre", 2, n_windows, 1);
    job.windows = as_windows(&held, starts, lengths, &job.signals[0], n_windows);
    RUN_AND_RETURN(held, kernels->pair_sums(&job));
}

static PyObject *bind_tensor_sums(PyObject *Py_UNUSED(module), PyObject *arguments,
                                  PyObject *keywords) {
    static char *names[] = {"target",     "sums",        "data",        "centre",
                            "starts",     "lengths",     "heads",       "tails",
                            "first_sums", "tail_counts", "has_squares", "weights",
                            NULL};
    const char *target;
    PyObject *sums, *data, *centre, *starts, *lengths;
    PyObject *heads, *tails, *first_array, *count_array, *weight_array = Py_None;
    int has_squares;
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "sOOOOOOOOOp|O", names,
                                     &target, &sums, &data, &centre, &starts, &lengths,
                                     &heads, &tails, &first_array, &count_array,
                                     &has_squares, &weight_array)) {
        return NULL;
    }
    call held = {0};
    const kernel_table *kernels = kernels_for(&held, target);
    tensor_job job = {.has_squares = has_squares};
    job.sums = as_grid(&held, sums, "sums", 2, true);
    job.data = as_source(&held, data, "data");
    job.centre = as_grid(&held, centre, "centre", 2, false);
    ptrdiff_t n_windows = job.sums.shape[1];
    require_centre(&held, &job.centre, &job.data, n_windows);
    job.windows = as_windows(&held, starts, lengths, &job.data, n_windows);
    ptrdiff_t n_sums = job.sums.shape[0];
    ptrdiff_t n_atoms =
        held.failed ? 0 : 1 + job.data.n_columns * (has_squares ? 2 : 1);
    job.heads = as_products(&held, heads, "heads", n_atoms);
    job.tails = as_products(&held, tails, "tails", n_atoms);
    index_table firsts = as_indices(&held, first_array, "first_sums", 1, n_sums);
    index_table counts =
        as_indices(&held, count_array, "tail_counts", 1, job.tails.count);
    require_shape(&held,
                  firsts.n_rows == job.heads.count && counts.n_rows == job.heads.count,
                  "first_sums and tail_counts", "have an element for each head");
    for (ptrdiff_t head = 0; head < job.heads.count && !held.failed; head++) {
        require_shape(&held, firsts.values[head] + counts.values[head] <= n_sums,
                      "The sums of each head", "lie within sums");
    }
    job.first_sums = firsts.values;
    job.tail_counts = counts.values;
    source weights;
    if (weight_array != Py_None) {
        weights = as_row_values(&held, weight_array, "weights", &job.data, 1);
        job.weights = &weights;
    }
    RUN_AND_RETURN(held, kernels->tensor_sums(&job));
}

static PyObject *bind_largest_value(PyObject *Py_UNUSED(module), PyObject *arguments,
                                    PyObject *keywords) {
    static char *names[] = {"target", "data", NULL};
    const char *target;
    PyObject *array;
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "sO", names, &target,
                                     &array)) {
        return NULL;
    }
    call held = {0};
    const kernel_table *kernels = kernels_for(&held, target);
    source data = as_source(&held, array, "data");
    PyObject *result = NULL;
    if (!held.failed) {
        bool has_nan;
        PyThreadState *thread = PyEval_SaveThread();
        double largest = kernels->largest_value(&data, &has_nan);
        PyEval_RestoreThread(thread);
        result = Py_BuildValue("dO", largest, has_nan ? Py_True : Py_False);
    }
    release(&held);
    return result;
}
