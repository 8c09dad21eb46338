/* Read numbers of any type, stride and alignment as doubles. */
#ifndef SKCUMULANT_READING_H
#define SKCUMULANT_READING_H

#include "vector.h"

INLINE const char *address_in(const source *data, ptrdiff_t column, ptrdiff_t series,
                              ptrdiff_t row) {
    return data->start + column * data->column_stride + series * data->series_stride +
           row * data->row_stride;
}

/* Whether the values of a row lie closer in memory than those of a column. */
INLINE bool is_row_major(const source *data) {
    return data->n_columns > 1 &&
           magnitude(data->column_stride) < magnitude(data->row_stride);
}

#define CONVERT_WITH_STRIDE(type, step)                                                \
    for (ptrdiff_t at = 0; at < count; at++) {                                         \
        type value;                                                                    \
        memcpy(&value, first + at * (step), sizeof value);                             \
        out[at] = (double)value;                                                       \
    }

/* With a stride that the compiler knows, the loop is vectorised. */
#define CONVERT(type)                                                                  \
    if (stride == (ptrdiff_t)sizeof(type)) {                                           \
        CONVERT_WITH_STRIDE(type, (ptrdiff_t)sizeof(type))                             \
    } else {                                                                           \
        CONVERT_WITH_STRIDE(type, stride)                                              \
    }

/* Writes `count` numbers, which lie `stride` bytes apart, to `out`. */
KERNEL void convert(number_type type, const char *first, ptrdiff_t stride,
                    ptrdiff_t count, double *restrict out) {
    switch (type) {
    case FLOAT64:
        CONVERT(double) break;
    case FLOAT32:
        CONVERT(float) break;
    case INT8:
        CONVERT(int8_t) break;
    case INT16:
        CONVERT(int16_t) break;
    case INT32:
        CONVERT(int32_t) break;
    case INT64:
        CONVERT(int64_t) break;
    case UINT8:
        CONVERT(uint8_t) break;
    case UINT16:
        CONVERT(uint16_t) break;
    case UINT32:
        CONVERT(uint32_t) break;
    case UINT64:
        CONVERT(uint64_t) break;
    }
}

INLINE double read_value(const source *data, const char *address) {
    double value;
    if (data->type == FLOAT64) {
        memcpy(&value, address, sizeof value);
    } else {
        convert(data->type, address, 0, 1, &value);
    }
    return value;
}

/* Writes some rows of one column to `out`. */
INLINE void read_column(const source *data, ptrdiff_t column, window rows,
                        double *out) {
    const char *first = address_in(data, column, rows.series, rows.first_row);
    convert(data->type, first, data->row_stride, rows.n_rows, out);
}

/* Returns some rows of one column as adjacent doubles: in place if they are that
 * already and fill whole vectors, and else in `buffer`, padded with zeros. */
INLINE const char *view_column(const source *data, ptrdiff_t column, window rows,
                               double *buffer) {
    bool is_adjacent = data->type == FLOAT64 && data->row_stride == DOUBLE_SIZE;
    if (is_adjacent && rows.n_rows % LANES == 0) {
        return address_in(data, column, rows.series, rows.first_row);
    }
    if (rows.n_rows > 0) {
        store(buffer + rounded_up(rows.n_rows, LANES) - LANES, broadcast(0));
    }
    read_column(data, column, rows, buffer);
    return (const char *)buffer;
}

/* Returns at most `most` of a window's rows, from its row `offset` on. */
INLINE window part_of(window whole, ptrdiff_t offset, ptrdiff_t most) {
    ptrdiff_t n_rows = smaller(most, whole.n_rows - offset);
    return (window){whole.series, whole.first_row + offset, n_rows};
}

#endif
