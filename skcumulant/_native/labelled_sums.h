/* Sums of powers in windows whose rows are interleaved, in one pass.
 *
 * A window's first value is its centre. Each time its count has grown by GROWTH, its
 * sums move to their mean. So the centre is the mean of at least that share of the
 * values, and even if those are all outliers, the rounding grows by no more than that
 * factor.
 */
#include <math.h>

#include "reading.h"
#include "shift.h"

/* Rows that are converted at once. */
#define LABELLED_TILE 1024
/* Moving sums costs as much as adding a dozen values, so it is done seldom. */
#define GROWTH 32

/* What a cell holds. The pause is the count at which it is next full or moved. The sums
 * start with the count, and go on to the higher powers. */
enum { CELL_PAUSE, CELL_LENGTH, CELL_CENTRE, CELL_SUMS = N_CELL_FIELDS };

/* Gives a cell that has paused a new centre, before it takes a value. */
INLINE void resume(double *own, double value, int degree) {
    double *sums = own + CELL_SUMS, count = sums[0];
    double pause = GROWTH * (count ? count : 1);
    own[CELL_PAUSE] = pause < own[CELL_LENGTH] ? pause : own[CELL_LENGTH];
    if (count == 0) {
        own[CELL_CENTRE] = value;
        return;
    }
    double mean = own[CELL_CENTRE] + sums[1] / count;
    vector moved[MAX_POWER + 1];
    for (int power = 0; power <= degree; power++) {
        moved[power] = broadcast(sums[power]);
    }
    shift_sums(moved, broadcast(own[CELL_CENTRE] - mean), degree, true);
    for (int power = 1; power <= degree; power++) {
        sums[power] = moved[power][0];
    }
    own[CELL_CENTRE] = mean;
}

/* Adds x^p to each sum. */
INLINE void add_to_cell(double *sums, double x, int degree) {
    if (degree == 4) {
        /* Stores are the bottleneck, and this takes two in place of five. */
        typedef double four __attribute__((vector_size(4 * sizeof(double))));
        double square = x * x;
        four powers;
        memcpy(&powers, sums + 1, sizeof powers);
        powers += (four){x, square, square * x, square * square};
        memcpy(sums + 1, &powers, sizeof powers);
        sums[0] += 1;
        return;
    }
    double term = 1;
    for (int power = 0; power <= degree; power++) {
        sums[power] += term;
        term *= x;
    }
}

/* Adds a tile of one column. Labels and cursors are checked as they are read. */
INLINE void add_labelled(const labelled_job *job, ptrdiff_t column, window tile,
                         const char *values, int degree) {
    double *cells = cell(&job->cells, column, 0, 0);
    const int64_t *labels = job->labels.values + tile.first_row;
    const uint64_t n_labels = job->n_labels, n_windows = job->cells.shape[1];
    int64_t *cursors = job->cursors.values + column * job->n_labels;
    const ptrdiff_t stride = job->cells.strides[1];
    const bool omits_nan = job->omits_nan;
    for (ptrdiff_t row = 0; row < tile.n_rows; row++) {
        double value;
        memcpy(&value, values + row * DOUBLE_SIZE, sizeof value);
        uint64_t label = labels[row];
        if (label >= n_labels || (omits_nan && isnan(value))) {
            continue;
        }
        for (uint64_t at = cursors[label]; at < n_windows; cursors[label] = ++at) {
            double *own = cells + (ptrdiff_t)at * stride, *sums = own + CELL_SUMS;
            if (__builtin_expect(sums[0] >= own[CELL_PAUSE], false)) {
                if (sums[0] >= own[CELL_LENGTH]) {
                    continue;
                }
                resume(own, value, degree);
            }
            add_to_cell(sums, value - own[CELL_CENTRE], degree);
            break;
        }
    }
}

KERNEL bool labelled_sums(const labelled_job *job) {
    double buffer[LABELLED_TILE];
    int degree = (int)job->cells.shape[2] - CELL_SUMS - 1;
    window whole = {0, 0, job->data.n_rows};
    for (ptrdiff_t column = 0; column < job->data.n_columns; column++) {
        for (ptrdiff_t row = 0; row < whole.n_rows; row += LABELLED_TILE) {
            window tile = part_of(whole, row, LABELLED_TILE);
            const char *values = view_column(&job->data, column, tile, buffer);
            /* The common degree gets a loop of its own. */
            if (degree == 4) {
                add_labelled(job, column, tile, values, 4);
            } else {
                add_labelled(job, column, tile, values, degree);
            }
        }
    }
    return true;
}
