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
    vector picked = {0};
    for (int lane = 0; lane < LANES; lane++) {
        picked[lane] = values[at[lane]];
    }
    return picked;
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

/* The shares of a cell's three bells, and a spare one. */
typedef double bell_shares __attribute__((vector_size(4 * sizeof(double))));

/* Neighbouring values take turns between two tables, so that neither waits for the
 * other's sum. */
INLINE void count_lanes(bell_shares *cells, ptrdiff_t n_cells, vector places,
                        vector weights) {
    const bell_shares level = {0.5, 0.5, 0}, slope = {-1, 1, 0}, bend = {0.5, -1, 0.5};
    location found = locate(places, n_cells);
    for (int lane = 0; lane < LANES; lane++) {
        double within = found.within[lane];
        cells[2 * (ptrdiff_t)found.cells[lane] + lane % 2] +=
            weights[lane] * (level + within * (slope + within * bend));
    }
}

KERNEL bool spline_counts(const counting_job *job) {
    ptrdiff_t n_cells = job->counts.shape[1] - 2;
    ptrdiff_t n_rows = job->places.shape[1];
    bell_shares *cells = (bell_shares *)allocate_lines(2 * n_cells, 4);
    if (!cells) {
        return false;
    }
    for (ptrdiff_t column = 0; column < job->places.shape[0]; column++) {
        const double *places = cell(&job->places, column, 0, 0);
        const double *weights = job->weights.start;
        ptrdiff_t at = 0;
        for (; at + LANES <= n_rows; at += LANES) {
            count_lanes(cells, n_cells, load(places + at), load(weights + at));
        }
        for (; at < n_rows; at++) {
            count_lanes(cells, n_cells, broadcast(places[at]), (vector){weights[at]});
        }
        for (at = 0; at < 2 * n_cells; at++) {
            for (int bell = 0; bell < 3; bell++) {
                *cell(&job->counts, column, at / 2 + bell, 0) += cells[at][bell];
            }
            cells[at] = (bell_shares){0};
        }
    }
    free_lines((double *)cells);
    return true;
}
