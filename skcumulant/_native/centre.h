/* A centre near the mean of a window, by the rule of _moments/centre.py. */
#ifndef SKCUMULANT_CENTRE_H
#define SKCUMULANT_CENTRE_H

#include <math.h>

#include "reading.h"

#define GOLDEN_RATIO 1.618033988749895

/* Differences from the first value are summed, so that a constant's mean is exact. */
typedef struct {
    vector anchor, total, count;
} running_mean;

/* Returns the row of a probe: the fractional part of its multiple of the ratio. */
INLINE ptrdiff_t probe_row(ptrdiff_t probe, ptrdiff_t n_rows) {
    double turns = (double)probe * GOLDEN_RATIO;
    double fraction = turns - (double)(ptrdiff_t)turns;
    return smaller((ptrdiff_t)(fraction * (double)n_rows), n_rows - 1);
}

/* Returns one row of some columns, at most LANES. */
INLINE vector read_lanes(const source *data, const char *first, ptrdiff_t n_lanes) {
    bool is_adjacent = data->type == FLOAT64 && data->column_stride == DOUBLE_SIZE;
    if (is_adjacent && n_lanes == LANES) {
        return load(first);
    }
    if (n_lanes == 1) {
        return broadcast(read_value(data, first));
    }
    if (data->type == FLOAT64 && n_lanes == LANES) {
        vector lanes = {0};
        for (int lane = 0; lane < LANES; lane++) {
            lanes[lane] = read_value(data, first + lane * data->column_stride);
        }
        return lanes;
    }
    double values[LANES] = {0};
    convert(data->type, first, data->column_stride, n_lanes, values);
    return load(values);
}

/* Averages the probes, or with `n_probes` zero all rows. */
INLINE running_mean average_rows(const source *data, ptrdiff_t column,
                                 ptrdiff_t n_lanes, window rows, ptrdiff_t n_probes,
                                 bool omits_nan) {
    const char *first = address_in(data, column, rows.series, rows.first_row);
    ptrdiff_t n_read = n_probes ? n_probes : rows.n_rows;
    running_mean mean = {{0}, {0}, {0}};
    lane_mask has_anchor = {0};
    for (ptrdiff_t at = 0; at < n_read; at++) {
        ptrdiff_t row = n_probes ? probe_row(at, rows.n_rows) : at;
        vector value = read_lanes(data, first + row * data->row_stride, n_lanes);
        lane_mask counts = omits_nan ? (lane_mask)(value == value) : ~(lane_mask){0};
        mean.anchor = choose(counts & ~has_anchor, value, mean.anchor);
        has_anchor |= counts;
        mean.total += keep_where(counts, value - mean.anchor);
        mean.count += keep_where(counts, broadcast(1));
    }
    return mean;
}

/* The same as averaging the probes, for one complete column of doubles. */
INLINE double column_centre(const source *data, ptrdiff_t column, window rows,
                            ptrdiff_t n_probes) {
    const char *first = address_in(data, column, rows.series, rows.first_row);
    double anchor, total = 0;
    memcpy(&anchor, first, sizeof anchor);
    for (ptrdiff_t at = 0; at < n_probes; at++) {
        double value;
        memcpy(&value, first + probe_row(at, rows.n_rows) * data->row_stride,
               sizeof value);
        total += value - anchor;
    }
    return anchor + total / (double)n_probes;
}

/* Returns the centres of `n_lanes` neighbouring columns. */
KERNEL vector window_centres(const source *data, ptrdiff_t column, ptrdiff_t n_lanes,
                             window rows, bool omits_nan) {
    if (rows.n_rows == 0) {
        return broadcast(0);
    }
    ptrdiff_t n_probes = (ptrdiff_t)sqrt((double)rows.n_rows) + 1;
    if (n_lanes == 1 && data->type == FLOAT64 && !omits_nan) {
        return broadcast(column_centre(data, column, rows, n_probes));
    }
    running_mean mean = average_rows(data, column, n_lanes, rows, n_probes, omits_nan);
    vector centres = mean.anchor + mean.total / mean.count;
    for (int lane = 0; lane < n_lanes; lane++) {
        if (2 * mean.count[lane] < (double)n_probes) {
            running_mean all = average_rows(data, column + lane, 1, rows, 0, omits_nan);
            bool has_rows = all.count[0] > 0;
            centres[lane] = has_rows ? all.anchor[0] + all.total[0] / all.count[0] : 0;
        }
    }
    return centres;
}

#endif
