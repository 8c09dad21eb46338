/* ICA's pass: look up each source's log-density, and count its values.
 *
 * _ica/likelihood/splines.py defines the warped axis and the quadratic splines on it.
 */
#include "logarithms.h"

/* Values at once. Their places and slopes stay in the first-level cache. */
#define SPLINE_TILE 512
/* Values are clipped here, far beyond the last knot, so that squares stay finite. */
#define LARGEST_VALUE 1e100

/* Writes each value's place on the axis, from 0 to n_cells, and its derivative. Three
 * short loops let the processor overlap their slow roots and divisions. */
KERNEL void warp(const double *values, ptrdiff_t count, double n_cells, double *places,
                 double *rates) {
    for (ptrdiff_t at = 0; at < count; at += LANES) {
        vector size = absolute(load(values + at));
        /* This also takes NaN to the end of the axis. */
        size =
            choose((lane_mask)(size < LARGEST_VALUE), size, broadcast(LARGEST_VALUE));
        vector hypotenuse = square_root(1 + size * size);
        store(rates + at, hypotenuse);
        store(places + at, size + hypotenuse);
    }
    for (ptrdiff_t at = 0; at < count; at += LANES) {
        store(places + at, logarithm(load(places + at)));
    }
    for (ptrdiff_t at = 0; at < count; at += LANES) {
        vector v = load(places + at);
        vector hypotenuse = load(rates + at);
        vector inverse = 1 / (square_root(4 + v * v) * hypotenuse);
        vector over_root = inverse * hypotenuse;
        vector u = v * over_root;
        u = choose((lane_mask)(load(values + at) < 0), -u, u);
        store(places + at, n_cells / 2 * (1 + u));
        store(rates + at, 2 * n_cells * over_root * over_root * inverse);
    }
}

/* The cells that some places lie in, and how far into them. */
typedef struct {
    lane_indices cells;
    vector within;
} location;

/* A place that is off the axis, or NaN, counts as its start. */
INLINE location locate(vector places, ptrdiff_t n_cells) {
    vector end = broadcast((double)smaller(n_cells, INT32_MAX));
    places = keep_where((lane_mask)(places >= 0) & (lane_mask)(places <= end), places);
    vector inside = choose((lane_mask)(places < end), places, end - 1);
    lane_indices cells = __builtin_convertvector(inside, lane_indices);
    return (location){cells, places - __builtin_convertvector(cells, vector)};
}

INLINE vector pick(const double *values, lane_indices at) {
#if LANES == 4
    return (vector){values[at[0]], values[at[1]], values[at[2]], values[at[3]]};
#else
    return (vector){values[at[0]], values[at[1]]};
#endif
}

KERNEL bool spline_values(const spline_job *job) {
    double values[SPLINE_TILE] = {0}, places[SPLINE_TILE], rates[SPLINE_TILE];
    ptrdiff_t n_cells = job->knots.shape[1] - 2;
    window whole = {0, 0, job->data.n_rows};
    for (ptrdiff_t first = 0; first < whole.n_rows; first += SPLINE_TILE) {
        window tile = part_of(whole, first, SPLINE_TILE);
        double totals[SPLINE_TILE] = {0};
        for (ptrdiff_t column = 0; column < job->data.n_columns; column++) {
            read_column(&job->data, column, tile, values);
            warp(values, tile.n_rows, (double)n_cells, places, rates);
            const double *knots = cell(&job->knots, column, 0, 0);
            for (ptrdiff_t at = 0; at < tile.n_rows; at += LANES) {
                location found = locate(load(places + at), n_cells);
                vector left = pick(knots, found.cells);
                vector middle = pick(knots + 1, found.cells);
                vector rise = middle - left;
                vector bend = pick(knots + 2, found.cells) - middle - rise;
                vector slope = rise + found.within * bend;
                vector height = left + 0.5 * (rise + found.within * (rise + slope));
                store(totals + at, load(totals + at) + height);
                store(rates + at, slope * load(rates + at));
            }
            memcpy(cell(&job->slopes, column, first, 0), rates,
                   tile.n_rows * sizeof(double));
            memcpy(cell(&job->places, column, first, 0), places,
                   tile.n_rows * sizeof(double));
        }
        memcpy(cell(&job->totals, first, 0, 0), totals, tile.n_rows * sizeof(double));
    }
    return true;
}

/* Each lane has counts of its own, so that none waits for its neighbour's sum. */
INLINE void count_lanes(double *counts, ptrdiff_t n_knots, vector places,
                        vector weights) {
    location found = locate(places, n_knots - 2);
    vector left = 0.5 * weights * (1 - found.within) * (1 - found.within);
    vector right = 0.5 * weights * found.within * found.within;
    vector middle = weights - left - right;
    for (int lane = 0; lane < LANES; lane++) {
        double *own = counts + lane * n_knots + found.cells[lane];
        own[0] += left[lane];
        own[1] += middle[lane];
        own[2] += right[lane];
    }
}

KERNEL bool spline_counts(const counting_job *job) {
    ptrdiff_t n_knots = job->counts.shape[1];
    ptrdiff_t n_rows = job->places.shape[1];
    double *counts = allocate_lines(LANES, n_knots);
    if (!counts) {
        return false;
    }
    for (ptrdiff_t column = 0; column < job->places.shape[0]; column++) {
        const double *places = cell(&job->places, column, 0, 0);
        const double *weights = job->weights.start;
        ptrdiff_t at = 0;
        for (; at + LANES <= n_rows; at += LANES) {
            count_lanes(counts, n_knots, load(places + at), load(weights + at));
        }
        for (; at < n_rows; at++) {
            count_lanes(counts, n_knots, broadcast(places[at]), (vector){weights[at]});
        }
        for (int lane = 0; lane < LANES; lane++) {
            for (ptrdiff_t knot = 0; knot < n_knots; knot++) {
                *cell(&job->counts, column, knot, 0) += counts[lane * n_knots + knot];
                counts[lane * n_knots + knot] = 0;
            }
        }
    }
    free_lines(counts);
    return true;
}
