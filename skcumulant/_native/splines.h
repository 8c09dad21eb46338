/* ICA's pass: look up each source's log-density, and count its values.
 *
 * _moments/splines.py defines the warped axis and the quadratic splines on it.
 */
#include "reading.h"

/* Values at once. Their places and slopes stay in the first-level cache. */
#define SPLINE_TILE 512
#define LOG_2 0.6931471805599453
#define ROOT_OF_HALF_BITS 0x3fe6a09e667f3bcd
#define MANTISSA_BITS 52
/* Values are clipped here, far beyond the last knot, so that squares stay finite. */
#define LARGEST_VALUE 1e100

typedef uint64_t lane_bits __attribute__((vector_size(8 * LANES)));

INLINE vector square_root(vector values) {
    vector roots;
    for (int lane = 0; lane < LANES; lane++) {
        roots[lane] = __builtin_sqrt(values[lane]);
    }
    return roots;
}

/* The logarithm of numbers from 1 up, to 1e-13. With x = 2^k m and m within a factor
 * of sqrt(2) of 1, it is k log(2) + 2 artanh(t), where t = (m - 1) / (m + 1). */
INLINE vector logarithm(vector x) {
    lane_bits k = ((lane_bits)x - ROOT_OF_HALF_BITS) >> MANTISSA_BITS;
    vector m = (vector)((lane_bits)x - (k << MANTISSA_BITS));
    /* Small integers in the mantissa of 2^52 are read back by subtracting it. */
    vector exponent = (vector)(k | (lane_bits)broadcast(0x1p52)) - 0x1p52;
    vector t = (m - 1) / (m + 1);
    vector square = t * t;
    vector series = broadcast(2.0 / 15);
    for (int power = 13; power > 0; power -= 2) {
        series = series * square + 2.0 / power;
    }
    return exponent * LOG_2 + t * series;
}

/* Writes each value's place on the axis, from 0 to n_cells, and its derivative. */
KERNEL void warp(const double *values, ptrdiff_t count, double n_cells, double *places,
                 double *rates) {
    for (ptrdiff_t at = 0; at < count; at += LANES) {
        vector z = load(values + at);
        vector size = absolute(z);
        /* This also takes NaN to the end of the axis. */
        size =
            choose((lane_mask)(size < LARGEST_VALUE), size, broadcast(LARGEST_VALUE));
        vector hypotenuse = square_root(1 + size * size);
        vector v = logarithm(size + hypotenuse);
        vector root = square_root(4 + v * v);
        vector inverse = 1 / (root * hypotenuse);
        vector over_root = inverse * hypotenuse;
        vector u = v * over_root;
        u = choose((lane_mask)(z < 0), -u, u);
        store(places + at, n_cells / 2 * (1 + u));
        store(rates + at, 2 * n_cells * over_root * over_root * inverse);
    }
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
            double *slopes = cell(&job->slopes, column, first, 0);
            for (ptrdiff_t at = 0; at < tile.n_rows; at++) {
                ptrdiff_t index = smaller((ptrdiff_t)places[at], n_cells - 1);
                double within = places[at] - (double)index;
                double rise = knots[index + 1] - knots[index];
                double bend = knots[index + 2] - knots[index + 1] - rise;
                double slope = rise + within * bend;
                totals[at] += knots[index] + 0.5 * (rise + within * (rise + slope));
                slopes[at] = slope * rates[at];
            }
            memcpy(cell(&job->places, column, first, 0), places,
                   tile.n_rows * sizeof(double));
        }
        memcpy(cell(&job->totals, first, 0, 0), totals, tile.n_rows * sizeof(double));
    }
    return true;
}

KERNEL bool spline_counts(const counting_job *job) {
    ptrdiff_t n_cells = job->counts.shape[1] - 2;
    for (ptrdiff_t column = 0; column < job->places.shape[0]; column++) {
        double *counts = cell(&job->counts, column, 0, 0);
        const double *places = cell(&job->places, column, 0, 0);
        const double *weights = job->weights.start;
        for (ptrdiff_t at = 0; at < job->places.shape[1]; at++) {
            double place = places[at];
            if (!(place >= 0 && place <= (double)n_cells)) {
                continue;
            }
            ptrdiff_t index = smaller((ptrdiff_t)place, n_cells - 1);
            double within = place - (double)index;
            double left = 0.5 * weights[at] * (1 - within) * (1 - within);
            double right = 0.5 * weights[at] * within * within;
            counts[index] += left;
            counts[index + 1] += weights[at] - left - right;
            counts[index + 2] += right;
        }
    }
    return true;
}
