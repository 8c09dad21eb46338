/* The bindings of the kernels that give a value for each row. */
#include "bind.h"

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

static PyObject *bind_take_arcsinh(PyObject *Py_UNUSED(module), PyObject *arguments,
                                   PyObject *keywords) {
    static char *names[] = {"target", "values", NULL};
    const char *target;
    PyObject *values;
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "sO", names, &target,
                                     &values)) {
        return NULL;
    }
    call held = {0};
    const kernel_table *kernels = kernels_for(&held, target);
    grid lines = as_lines(&held, values, "values", 2, true);
    RUN_AND_RETURN(held, kernels->take_arcsinh(&lines));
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
    require_powers(&held, &job.central, "central", &job.data);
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

static PyObject *bind_exponential_moments(PyObject *Py_UNUSED(module),
                                          PyObject *arguments, PyObject *keywords) {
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
    exponential_job job = {.omits_nan = omits_nan};
    job.central = as_lines(&held, central, "central", 3, true);
    job.weights = as_lines(&held, weights, "weights", 3, true);
    job.state = as_grid(&held, state, "state", 2, true);
    job.data = as_source(&held, data, "data");
    job.restarts = as_row_values(&held, restarts, "restarts", &job.data, 1);
    job.decays = as_row_values(&held, decays, "decays", &job.data, 1);
    ptrdiff_t n_columns = job.data.n_columns, n_rows = job.data.n_rows;
    require_shape(&held, job.data.n_series == 1, "data", "hold one series");
    require_grid(&held, &job.central, "central", MAX_EXPONENTIAL_POWER + 1, n_columns,
                 n_rows);
    require_grid(&held, &job.weights, "weights", MAX_EXPONENTIAL_POWER,
                 job.weights.shape[1] == 1 ? 1 : n_columns, n_rows);
    require_grid(&held, &job.state, "state", N_EXPONENTIAL_FIELDS, n_columns, 1);
    RUN_AND_RETURN(held, kernels->exponential_moments(&job));
}
