/* Turn Python's buffers into the kernels' arguments, or raise.
 *
 * Each function does nothing once a check has failed, so that a binding can list its
 * checks one after the other, and look at `failed` once.
 */
#include <stdalign.h>

#include "kernels.h"

/* No kernel takes more arrays than this. */
#define MAX_ARRAYS 12
/* A broadcast array can claim any length. Below this, no index arithmetic overflows. */
#define MAX_LENGTH ((ptrdiff_t)1 << (8 * sizeof(ptrdiff_t) - 12))

/* What a call holds until it returns. */
typedef struct {
    Py_buffer views[MAX_ARRAYS];
    void *copies[MAX_ARRAYS];
    int n_views, n_copies;
    bool failed;
} call;

static bool require(call *held, bool condition, PyObject *error, const char *name,
                    const char *need) {
    if (!held->failed && !condition) {
        PyErr_Format(error, "%s must %s.", name, need);
        held->failed = true;
    }
    return !held->failed;
}

static bool require_shape(call *held, bool condition, const char *name,
                          const char *need) {
    return require(held, condition, PyExc_ValueError, name, need);
}

static void release(call *held) {
    for (int at = 0; at < held->n_views; at++) {
        PyBuffer_Release(&held->views[at]);
    }
    for (int at = 0; at < held->n_copies; at++) {
        PyMem_Free(held->copies[at]);
    }
}

static bool has_room(call *held, ptrdiff_t n_held) {
    return require(held, n_held < MAX_ARRAYS, PyExc_SystemError, "a call",
                   "hold fewer arrays");
}

static void *allocate(call *held, ptrdiff_t count, size_t size) {
    if (!has_room(held, held->n_copies)) {
        return NULL;
    }
    void *memory = held->failed ? NULL : PyMem_Calloc(count + 1, size);
    if (memory) {
        held->copies[held->n_copies++] = memory;
    } else if (!held->failed) {
        PyErr_NoMemory();
        held->failed = true;
    }
    return memory;
}

/* Reads a format of the struct module. Only the machine's own byte order passes. */
static bool find_type(const Py_buffer *view, number_type *type) {
    const char *format = view->format ? view->format : "B";
    char own_order = __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ ? '<' : '>';
    if (format[0] == '@' || format[0] == '=' || format[0] == own_order) {
        format++;
    }
    if (format[0] == '\0' || format[1] != '\0') {
        return false;
    }
    /* On Windows and Apple's Arm processors, long double ("g") is double. */
    static const struct {
        const char *codes;
        Py_ssize_t itemsize;
        number_type type;
    } known[] = {
        {"dg", 8, FLOAT64}, {"f", 4, FLOAT32}, {"b", 1, INT8},   {"h", 2, INT16},
        {"il", 4, INT32},   {"lq", 8, INT64},  {"B?", 1, UINT8}, {"H", 2, UINT16},
        {"IL", 4, UINT32},  {"LQ", 8, UINT64},
    };
    for (size_t at = 0; at < sizeof known / sizeof known[0]; at++) {
        if (strchr(known[at].codes, format[0]) &&
            known[at].itemsize == view->itemsize) {
            *type = known[at].type;
            return true;
        }
    }
    return false;
}

/* Returns an array as a source, with axes of length 1 added at the end, up to three. */
static source as_array(call *held, PyObject *array, const char *name, int n_axes,
                       int flags) {
    source found = {0};
    if (!has_room(held, held->n_views)) {
        return found;
    }
    Py_buffer *view = &held->views[held->n_views];
    if (held->failed || PyObject_GetBuffer(array, view, flags) < 0) {
        held->failed = true;
        return found;
    }
    held->n_views++;
    require(held, find_type(view, &found.type), PyExc_TypeError, name,
            "hold float64, float32 or integers, in the machine's byte order");
    bool has_axes = view->ndim == n_axes && view->shape && view->strides;
    if (!require_shape(held, has_axes, name, "have another number of dimensions")) {
        return found;
    }
    ptrdiff_t shape[3] = {1, 1, 1}, strides[3] = {0, 0, 0};
    for (int axis = 0; axis < n_axes; axis++) {
        shape[axis] = view->shape[axis];
        /* The stride of an axis that has no second element may be anything. */
        strides[axis] = shape[axis] > 1 ? view->strides[axis] : 0;
        require_shape(held, shape[axis] < MAX_LENGTH, name, "be shorter");
    }
    found.start = view->buf;
    found.itemsize = view->itemsize;
    found.n_columns = shape[0];
    found.n_series = shape[1];
    found.n_rows = shape[2];
    found.column_stride = strides[0];
    found.series_stride = strides[1];
    found.row_stride = strides[2];
    return found;
}

static source as_source(call *held, PyObject *array, const char *name) {
    return as_array(held, array, name, 3, PyBUF_RECORDS_RO);
}

static grid as_grid(call *held, PyObject *array, const char *name, int n_axes,
                    bool is_written) {
    int flags = is_written ? PyBUF_RECORDS : PyBUF_RECORDS_RO;
    source found = as_array(held, array, name, n_axes, flags);
    ptrdiff_t size = sizeof(double);
    bool is_aligned = (uintptr_t)found.start % alignof(double) == 0 &&
                      found.column_stride % size == 0 &&
                      found.series_stride % size == 0 && found.row_stride % size == 0;
    bool is_double = found.type == FLOAT64 && is_aligned;
    if (!require(held, is_double, PyExc_TypeError, name, "hold aligned float64")) {
        return (grid){0};
    }
    return (grid){
        .start = (double *)found.start,
        .shape = {found.n_columns, found.n_series, found.n_rows},
        .strides = {found.column_stride / size, found.series_stride / size,
                    found.row_stride / size},
    };
}

typedef struct {
    int64_t *values;
    ptrdiff_t n_rows, n_columns;
} index_table;

/* Returns a row-major copy of integers from 0 to `most`. Were they used in place,
 * another thread, or the kernel's own output, could change them after this check. */
static index_table as_indices(call *held, PyObject *array, const char *name, int n_axes,
                              int64_t most) {
    source found = as_array(held, array, name, n_axes, PyBUF_RECORDS_RO);
    require(held, found.type == INT64, PyExc_TypeError, name, "hold int64");
    index_table table = {NULL, found.n_columns, found.n_series};
    bool is_modest = table.n_rows < MAX_LENGTH / (table.n_columns + 1);
    if (require_shape(held, is_modest, name, "be shorter")) {
        table.values = allocate(held, table.n_rows * table.n_columns, sizeof(int64_t));
    }
    for (ptrdiff_t row = 0; row < table.n_rows && !held->failed; row++) {
        for (ptrdiff_t column = 0; column < table.n_columns; column++) {
            int64_t *value = &table.values[row * table.n_columns + column];
            ptrdiff_t offset = row * found.column_stride + column * found.series_stride;
            memcpy(value, found.start + offset, sizeof *value);
            require_shape(held, 0 <= *value && *value <= most, name, "be in range");
        }
    }
    return table;
}

/* Returns adjacent integers in place, whatever their values. */
static label_line as_labels(call *held, PyObject *array, const char *name,
                            bool is_written) {
    int flags = is_written ? PyBUF_RECORDS : PyBUF_RECORDS_RO;
    source found = as_array(held, array, name, 1, flags);
    bool is_aligned = (uintptr_t)found.start % alignof(int64_t) == 0;
    require(held, found.type == INT64 && is_aligned, PyExc_TypeError, name,
            "hold aligned int64");
    require_shape(held, found.n_columns < 2 || found.column_stride == found.itemsize,
                  name, "be adjacent in memory");
    return (label_line){(int64_t *)found.start, found.n_columns};
}

/* Reads windows whose starts count the rows of all series, laid end to end. */
static const window *as_windows(call *held, PyObject *start_array,
                                PyObject *length_array, const source *data,
                                ptrdiff_t n_windows) {
    index_table starts = as_indices(held, start_array, "starts", 1, INT64_MAX);
    index_table lengths = as_indices(held, length_array, "lengths", 1, data->n_rows);
    require_shape(held, starts.n_rows == n_windows && lengths.n_rows == n_windows,
                  "starts and lengths", "have an element for each window");
    window *windows = allocate(held, n_windows, sizeof(window));
    for (ptrdiff_t at = 0; at < n_windows && !held->failed; at++) {
        if (lengths.values[at] == 0) {
            continue;
        }
        int64_t series = starts.values[at] / data->n_rows;
        int64_t first_row = starts.values[at] % data->n_rows;
        bool is_inside =
            series < data->n_series && first_row + lengths.values[at] <= data->n_rows;
        require_shape(held, is_inside, "A window", "lie within one series");
        windows[at] = (window){series, first_row, lengths.values[at]};
    }
    return windows;
}

/* Reads a value for each row of the data, in one column or in `n_columns`. */
static source as_row_values(call *held, PyObject *array, const char *name,
                            const source *data, ptrdiff_t n_columns) {
    source values = as_source(held, array, name);
    bool has_columns = values.n_columns == 1 || values.n_columns == n_columns;
    bool has_rows = values.n_series == data->n_series && values.n_rows == data->n_rows;
    require_shape(held, has_columns && has_rows, name, "match the data");
    return values;
}

/* Reads a grid of one or two axes, the last of which is adjacent in memory. */
static grid as_lines(call *held, PyObject *array, const char *name, int n_axes,
                     bool is_written) {
    grid lines = as_grid(held, array, name, n_axes, is_written);
    bool is_adjacent = lines.shape[n_axes - 1] < 2 || lines.strides[n_axes - 1] == 1;
    require_shape(held, is_adjacent, name, "have its last axis adjacent in memory");
    return lines;
}
