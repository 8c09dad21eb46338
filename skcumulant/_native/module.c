/* The extension module: checks each call's arguments, and runs its kernel without the
 * GIL. _compiled.pyi documents the functions. */
#include <pyconfig.h>

/* Free-threaded Python has no limited API. */
#ifndef Py_GIL_DISABLED
#define Py_LIMITED_API 0x030B0000
#endif
#include <Python.h>

#include <string.h>

#include "arguments.h"
#include "kernels.h"

static bool runs_avx2(void) {
#ifdef HAS_AVX2_KERNELS
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
    return false;
#endif
}

static bool runs_avx512(void) {
#ifdef HAS_AVX2_KERNELS
    return runs_avx2() && __builtin_cpu_supports("avx512f");
#else
    return false;
#endif
}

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

static void require_powers(call *held, const grid *values, const char *name,
                           const source *data, ptrdiff_t highest) {
    bool has_powers = 2 <= values->shape[0] && values->shape[0] <= highest + 1;
    require_shape(held, has_powers, name, "hold the powers from 0 to a supported one");
    require_shape(held, values->shape[1] == data->n_columns, name,
                  "have the data's columns");
}

static void require_centre(call *held, const grid *centre, const source *data,
                           ptrdiff_t n_windows) {
    bool matches = centre->shape[0] == data->n_columns && centre->shape[1] == n_windows;
    require_shape(held, matches, "centre", "have the shape (columns, windows)");
}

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
    require_powers(&held, &job.sums, "sums", &job.data, MAX_POWER);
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

static void require_grid(call *held, const grid *values, const char *name,
                         ptrdiff_t first, ptrdiff_t second, ptrdiff_t third) {
    const ptrdiff_t *shape = values->shape;
    bool matches = shape[0] == first && shape[1] == second && shape[2] == third;
    require_shape(held, matches, name, "have the shape that the data calls for");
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

static PyObject *bind_scale_differences(PyObject *Py_UNUSED(module),
                                        PyObject *arguments, PyObject *keywords) {
    static char *names[] = {"target",  "slope", "curvature", "running", "ends",
                            "lengths", "scale", "level",     NULL};
    const char *target;
    PyObject *slope, *curvature, *running, *ends, *length_array, *level_array = Py_None;
    Py_ssize_t scale;
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "sOOOOOn|O", names, &target,
                                     &slope, &curvature, &running, &ends, &length_array,
                                     &scale, &level_array)) {
        return NULL;
    }
    call held = {0};
    const kernel_table *kernels = kernels_for(&held, target);
    difference_job job = {.scale = scale};
    job.slope = as_lines(&held, slope, "slope", 2, true);
    job.curvature = as_lines(&held, curvature, "curvature", 2, true);
    job.running = as_lines(&held, running, "running", 2, false);
    job.ends = as_grid(&held, ends, "ends", 2, false);
    ptrdiff_t n_series = job.slope.shape[0], n_times = job.slope.shape[1];
    index_table lengths = as_indices(&held, length_array, "lengths", 1, n_times);
    job.lengths = lengths.values;
    require_shape(&held, lengths.n_rows == n_series, "lengths",
                  "have an element for each series");
    require_shape(&held, 0 < scale && scale < MAX_LENGTH, "scale", "be in range");
    require_grid(&held, &job.curvature, "curvature", n_series, n_times, 1);
    require_grid(&held, &job.running, "running", n_series, n_times + 1, 1);
    require_grid(&held, &job.ends, "ends", n_series, 2, 1);
    grid level;
    if (level_array != Py_None) {
        level = as_lines(&held, level_array, "level", 2, true);
        require_grid(&held, &level, "level", n_series, n_times, 1);
        job.level = &level;
    }
    RUN_AND_RETURN(held, kernels->scale_differences(&job));
}

static PyObject *bind_running_sums(PyObject *Py_UNUSED(module), PyObject *arguments,
                                   PyObject *keywords) {
    static char *names[] = {"target", "running", "values", NULL};
    const char *target;
    PyObject *running, *values;
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "sOO", names, &target,
                                     &running, &values)) {
        return NULL;
    }
    call held = {0};
    const kernel_table *kernels = kernels_for(&held, target);
    running_job job;
    job.running = as_lines(&held, running, "running", 2, true);
    job.values = as_lines(&held, values, "values", 2, false);
    require_grid(&held, &job.running, "running", job.values.shape[0],
                 job.values.shape[1] + 1, 1);
    RUN_AND_RETURN(held, kernels->running_sums(&job));
}

static product_list as_products(call *held, PyObject *array, const char *name,
                                ptrdiff_t n_atoms) {
    index_table table = as_indices(held, array, name, 2, n_atoms - 1);
    require_shape(held, table.n_columns > 0, name, "have a factor");
    return (product_list){table.values, table.n_rows, table.n_columns};
}

static PyObject *bind_tensor_sums(PyObject *Py_UNUSED(module), PyObject *arguments,
                                  PyObject *keywords) {
    static char *names[] = {"target",      "sums",    "data",       "centre",
                            "heads",       "tails",   "first_sums", "tail_counts",
                            "has_squares", "weights", NULL};
    const char *target;
    PyObject *sums, *data, *centre, *heads, *tails, *first_array, *count_array;
    PyObject *weight_array = Py_None;
    int has_squares;
    if (!PyArg_ParseTupleAndKeywords(
            arguments, keywords, "sOOOOOOOp|O", names, &target, &sums, &data, &centre,
            &heads, &tails, &first_array, &count_array, &has_squares, &weight_array)) {
        return NULL;
    }
    call held = {0};
    const kernel_table *kernels = kernels_for(&held, target);
    tensor_job job = {.has_squares = has_squares};
    job.sums = as_grid(&held, sums, "sums", 2, true);
    job.data = as_source(&held, data, "data");
    job.centre = as_grid(&held, centre, "centre", 2, false);
    require_shape(&held, job.sums.shape[1] == job.data.n_series, "sums",
                  "have a column for each series");
    require_centre(&held, &job.centre, &job.data, job.data.n_series);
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

static PyObject *bind_sliding_moments(PyObject *Py_UNUSED(module), PyObject *arguments,
                                      PyObject *keywords) {
    static char *names[] = {"target", "central", "data", "starts", "omits_nan", NULL};
    const char *target;
    PyObject *central, *data, *start_array;
    int omits_nan = false;
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "sOOO|p", names, &target,
                                     &central, &data, &start_array, &omits_nan)) {
        return NULL;
    }
    call held = {0};
    const kernel_table *kernels = kernels_for(&held, target);
    sliding_job job = {.omits_nan = omits_nan};
    job.central = as_lines(&held, central, "central", 3, true);
    job.data = as_source(&held, data, "data");
    require_powers(&held, &job.central, "central", &job.data, MAX_POWER);
    require_shape(&held, job.data.n_series == 1, "data", "hold one series");
    index_table starts = as_indices(&held, start_array, "starts", 1, job.data.n_rows);
    ptrdiff_t first_end = job.data.n_rows - starts.n_rows;
    require_shape(&held, starts.n_rows == job.central.shape[2], "central",
                  "have an element for each window");
    for (ptrdiff_t at = 0; at < starts.n_rows && !held.failed; at++) {
        ptrdiff_t length = first_end + at + 1 - starts.values[at];
        bool is_in_order = at == 0 || starts.values[at - 1] <= starts.values[at];
        require_shape(&held, length > 0 && is_in_order, "starts",
                      "never fall, nor lie after their windows' ends");
        job.longest = length > job.longest ? length : job.longest;
    }
    job.starts = starts.values;
    RUN_AND_RETURN(held, kernels->sliding_moments(&job));
}

static PyObject *bind_fading_moments(PyObject *Py_UNUSED(module), PyObject *arguments,
                                     PyObject *keywords) {
    static char *names[] = {"target",   "central", "weights",   "state", "data",
                            "restarts", "decays",  "omits_nan", NULL};
    const char *target;
    PyObject *central, *weights, *state, *data, *restarts, *decays;
    int omits_nan = false;
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "sOOOOOO|p", names, &target,
                                     &central, &weights, &state, &data, &restarts,
                                     &decays, &omits_nan)) {
        return NULL;
    }
    call held = {0};
    const kernel_table *kernels = kernels_for(&held, target);
    fading_job job = {.omits_nan = omits_nan};
    job.central = as_lines(&held, central, "central", 3, true);
    job.weights = as_lines(&held, weights, "weights", 3, true);
    job.state = as_grid(&held, state, "state", 2, true);
    job.data = as_source(&held, data, "data");
    job.restarts = as_row_values(&held, restarts, "restarts", &job.data, 1);
    job.decays = as_row_values(&held, decays, "decays", &job.data, 1);
    ptrdiff_t n_columns = job.data.n_columns, n_rows = job.data.n_rows;
    require_shape(&held, job.data.n_series == 1, "data", "hold one series");
    require_grid(&held, &job.central, "central", MAX_FADING_POWER + 1, n_columns,
                 n_rows);
    require_grid(&held, &job.weights, "weights", MAX_FADING_POWER,
                 job.weights.shape[1] == 1 ? 1 : n_columns, n_rows);
    require_grid(&held, &job.state, "state", N_FADING_FIELDS, n_columns, 1);
    RUN_AND_RETURN(held, kernels->fading_moments(&job));
}

static PyObject *bind_evaluate_polynomial(PyObject *Py_UNUSED(module),
                                          PyObject *arguments, PyObject *keywords) {
    static char *names[] = {"target",  "out",          "positions", "moments",
                            "places",  "groups",       "terms",     "coefficients",
                            "choices", "first_choice", NULL};
    const char *target;
    PyObject *out, *position_array, *moments, *place_array, *group_array, *terms;
    PyObject *coefficients, *choice_array = Py_None;
    polynomial_job job = {0};
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "sOOOOOOO|Od", names, &target,
                                     &out, &position_array, &moments, &place_array,
                                     &group_array, &terms, &coefficients, &choice_array,
                                     &job.first_choice)) {
        return NULL;
    }
    call held = {0};
    const kernel_table *kernels = kernels_for(&held, target);
    job.out = as_grid(&held, out, "out", 2, true);
    job.moments = as_grid(&held, moments, "moments", 3, false);
    job.coefficients = as_grid(&held, coefficients, "coefficients", 2, false);
    ptrdiff_t n_windows = job.out.shape[1];
    bool are_adjacent = job.out.strides[1] == 1 && job.moments.strides[2] == 1;
    require_shape(&held,
                  job.moments.shape[2] == n_windows && (n_windows < 2 || are_adjacent),
                  "out and moments", "have the same windows, adjacent in memory");
    index_table positions =
        as_indices(&held, position_array, "positions", 1, job.out.shape[0] - 1);
    index_table places =
        as_indices(&held, place_array, "places", 2, job.moments.shape[0] - 1);
    index_table groups =
        as_indices(&held, group_array, "groups", 1, job.moments.shape[1] - 1);
    job.n_entries = positions.n_rows;
    job.n_blocks = places.n_rows;
    require_shape(&held,
                  places.n_columns == job.n_entries && groups.n_rows == job.n_entries,
                  "places and groups", "have an element for each entry");
    job.positions = positions.values;
    job.places = places.values;
    job.groups = groups.values;
    job.terms = as_products(&held, terms, "terms", job.n_blocks + 1);
    const ptrdiff_t *shape = job.coefficients.shape;
    require_shape(&held, shape[0] == job.terms.count && shape[0] > 0 && shape[1] > 0,
                  "coefficients", "have a row for each term");
    source choices;
    if (choice_array != Py_None) {
        source windows = {.n_series = 1, .n_rows = n_windows};
        choices =
            as_row_values(&held, choice_array, "choices", &windows, job.n_entries);
        job.choices = &choices;
    }
    PyObject *result = NULL;
    if (!held.failed) {
        PyThreadState *thread = PyEval_SaveThread();
        bool is_finite = kernels->evaluate_polynomial(&job);
        PyEval_RestoreThread(thread);
        result = PyBool_FromLong(is_finite);
    }
    release(&held);
    return result;
}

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
    BINDING(pair_sums),
    BINDING(scale_differences),
    BINDING(running_sums),
    BINDING(tensor_sums),
    BINDING(sliding_moments),
    BINDING(fading_moments),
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
