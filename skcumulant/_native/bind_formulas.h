/* The bindings of the kernels that turn sums into results. */
#include "bind.h"

/* Requires a value for each column and window of some sums. They may share one. */
static void require_one_for_each(call *held, const grid *values, const char *name,
                                 const grid *sums) {
    bool has_columns = values->shape[0] == 1 || values->shape[0] == sums->shape[1];
    bool has_windows = values->shape[1] == 1 || values->shape[1] == sums->shape[2];
    require_shape(held, has_columns && has_windows, name, "match the sums");
}

static PyObject *bind_shift_powers(PyObject *Py_UNUSED(module), PyObject *arguments,
                                   PyObject *keywords) {
    static char *names[] = {"target", "sums", "offset", NULL};
    const char *target;
    PyObject *sums, *offset;
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "sOO", names, &target, &sums,
                                     &offset)) {
        return NULL;
    }
    call held = {0};
    const kernel_table *kernels = kernels_for(&held, target);
    shift_job job;
    job.sums = as_grid(&held, sums, "sums", 3, true);
    job.offset = as_grid(&held, offset, "offset", 2, false);
    require_degree(&held, &job.sums, "sums");
    require_one_for_each(&held, &job.offset, "offset", &job.sums);
    RUN_AND_RETURN(held, kernels->shift_powers(&job));
}

static PyObject *bind_shift_entries(PyObject *Py_UNUSED(module), PyObject *arguments,
                                    PyObject *keywords) {
    static char *names[] = {"target", "sums", "offset", "targets", "sources", NULL};
    const char *target;
    PyObject *sums, *offset, *target_array, *source_array;
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "sOOOO", names, &target,
                                     &sums, &offset, &target_array, &source_array)) {
        return NULL;
    }
    call held = {0};
    const kernel_table *kernels = kernels_for(&held, target);
    entry_shift_job job;
    job.sums = as_lines(&held, sums, "sums", 2, true);
    job.offset = as_lines(&held, offset, "offset", 1, false);
    require_grid(&held, &job.offset, "offset", job.sums.shape[1], 1, 1);
    ptrdiff_t last = job.sums.shape[0] - 1;
    index_table targets = as_indices(&held, target_array, "targets", 1, last);
    index_table sources = as_indices(&held, source_array, "sources", 1, last);
    require_shape(&held, targets.n_rows == sources.n_rows, "sources",
                  "match the targets");
    job.targets = targets.values;
    job.sources = sources.values;
    job.count = targets.n_rows;
    RUN_AND_RETURN(held, kernels->shift_entries(&job));
}

static PyObject *bind_evaluate_polynomial(PyObject *Py_UNUSED(module),
                                          PyObject *arguments, PyObject *keywords) {
    static char *names[] = {"target",  "out",          "positions", "moments",
                            "places",  "sets",         "terms",     "coefficients",
                            "choices", "first_choice", NULL};
    const char *target;
    PyObject *out, *position_array, *moments, *place_array, *set_array, *terms;
    PyObject *coefficients, *choice_array = Py_None;
    polynomial_job job = {0};
    if (!PyArg_ParseTupleAndKeywords(arguments, keywords, "sOOOOOOO|Od", names, &target,
                                     &out, &position_array, &moments, &place_array,
                                     &set_array, &terms, &coefficients, &choice_array,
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
    index_table sets =
        as_indices(&held, set_array, "sets", 1, job.moments.shape[1] - 1);
    job.n_entries = positions.n_rows;
    job.n_subsets = places.n_rows;
    require_shape(&held,
                  places.n_columns == job.n_entries && sets.n_rows == job.n_entries,
                  "places and sets", "have an element for each entry");
    job.positions = positions.values;
    job.places = places.values;
    job.sets = sets.values;
    job.terms = as_products(&held, terms, "terms", job.n_subsets + 1);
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
