/* Sums of (x - a)^p (y - b)^q with p + q up to 4, for each window of two signals.
 *
 * All of them fit the registers, so this is several times as fast as a general tensor.
 */
#include "centre.h"
#include "reading.h"

#define PAIR_TILE 1024

/* Adds all products but the empty one, by degree, and by q within each degree. */
INLINE void add_pair_products(vector *sums, vector x, vector y) {
    vector xx = x * x, xy = x * y, yy = y * y;
    sums[1] += x;
    sums[2] += y;
    sums[3] += xx;
    sums[4] += xy;
    sums[5] += yy;
    sums[6] += xx * x;
    sums[7] += xx * y;
    sums[8] += yy * x;
    sums[9] += yy * y;
    sums[10] += xx * xx;
    sums[11] += xx * xy;
    sums[12] += xx * yy;
    sums[13] += xy * yy;
    sums[14] += yy * yy;
}

/* Adds the rows of the lanes that count. */
INLINE void add_some_pairs(vector *sums, vector x, vector y, lane_mask counts) {
    sums[0] += keep_where(counts, broadcast(1));
    add_pair_products(sums, keep_where(counts, x), keep_where(counts, y));
}

KERNEL void add_pair_tile(vector *totals, const pair_job *job, window tile,
                          const vector *centres) {
    double buffers[2][PAIR_TILE];
    window whole = part_of(tile, 0, tile.n_rows - tile.n_rows % LANES);
    const char *first = view_column(&job->signals[0], 0, whole, buffers[0]);
    const char *second = view_column(&job->signals[1], 0, whole, buffers[1]);
    vector sums[N_PAIR_SUMS] = {{0}};
    ptrdiff_t n_bytes = whole.n_rows * DOUBLE_SIZE;
    if (job->omits_nan) {
        for (ptrdiff_t at = 0; at < n_bytes; at += sizeof(vector)) {
            vector x = load(first + at), y = load(second + at);
            lane_mask counts = (lane_mask)(x == x) & (lane_mask)(y == y);
            add_some_pairs(sums, x - centres[0], y - centres[1], counts);
        }
    } else {
        for (ptrdiff_t at = 0; at < n_bytes; at += sizeof(vector)) {
            add_pair_products(sums, load(first + at) - centres[0],
                              load(second + at) - centres[1]);
        }
        sums[0] = broadcast((double)(whole.n_rows / LANES));
    }
    if (whole.n_rows < tile.n_rows) {
        vector last[2] = {{0}, {0}};
        lane_mask counts = {0};
        for (int lane = 0; lane < tile.n_rows - whole.n_rows; lane++) {
            ptrdiff_t row = tile.first_row + whole.n_rows + lane;
            for (int side = 0; side < 2; side++) {
                const source *signal = &job->signals[side];
                last[side][lane] =
                    read_value(signal, address_in(signal, 0, tile.series, row));
            }
            bool is_missing = isnan(last[0][lane]) || isnan(last[1][lane]);
            counts[lane] = job->omits_nan && is_missing ? 0 : -1;
        }
        add_some_pairs(sums, last[0] - centres[0], last[1] - centres[1], counts);
    }
    for (int at = 0; at < N_PAIR_SUMS; at++) {
        totals[at] += sums[at];
    }
}

KERNEL bool pair_sums(const pair_job *job) {
    for (ptrdiff_t at = 0; at < job->sums.shape[1]; at++) {
        window rows = job->windows[at];
        vector centres[2], totals[N_PAIR_SUMS] = {{0}};
        for (int side = 0; side < 2; side++) {
            double centre =
                window_centres(&job->signals[side], 0, 1, rows, job->omits_nan)[0];
            *cell(&job->centre, side, at, 0) = centre;
            centres[side] = broadcast(centre);
        }
        for (ptrdiff_t row = 0; row < rows.n_rows; row += PAIR_TILE) {
            add_pair_tile(totals, job, part_of(rows, row, PAIR_TILE), centres);
        }
        for (int product = 0; product < N_PAIR_SUMS; product++) {
            *cell(&job->sums, product, at, 0) = lane_sum(totals[product]);
        }
    }
    return true;
}
