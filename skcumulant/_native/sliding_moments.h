/* The central moments of every window of `size` consecutive rows.
 *
 * The rows are cut into blocks of that size, so that a window is a suffix of one block
 * and a prefix of the next (van Herk, Pattern Recognit. Lett. 13, 1992). Running sums
 * give both, and nothing is ever subtracted. The centre is a value that the window
 * holds: the last one present in the first block, or else the first in the second.
 *
 * Each lane of a vector works on a pair of blocks of its own.
 */
#include <math.h>

#include "reading.h"

typedef struct {
    double *column;         /* the rows of LANES + 1 blocks */
    vector *first, *second; /* (size): the two blocks of each lane */
    vector *suffixes; /* (size, degree + 1), each replaced by its window's result */
} sliding_work;

/* Adds (value - centre)^p to the running sums, in the lanes that count. */
INLINE void add_running(vector *sums, vector value, vector centre, int degree,
                        bool omits_nan) {
    vector x = value - centre;
    vector term = broadcast(1);
    if (omits_nan) {
        lane_mask is_present = (lane_mask)(value == value);
        x = keep_where(is_present, x);
        term = keep_where(is_present, term);
    }
    sums[0] += term;
    term = x;
    for (int power = 1; power <= degree; power++) {
        sums[power] += term;
        term *= x;
    }
}

/* Turns sums about a centre into the count, the mean and the central moments. */
INLINE void make_central(vector *sums, vector centre, int degree) {
    vector count = sums[0];
    vector divisor = choose((lane_mask)(count > 0), count, broadcast(1));
    sums[0] = broadcast(1);
    vector share = 1 / divisor;
    for (int power = 1; power <= degree; power++) {
        /* The shift of high powers magnifies a rounding, which dividing halves. */
        sums[power] = degree > 4 ? sums[power] / divisor : sums[power] * share;
    }
    /* Horner's scheme for the binomial shift to the mean. */
    vector residual = sums[1];
    for (int lowest = 0; lowest < degree; lowest++) {
        for (int power = degree; power > lowest; power--) {
            sums[power] -= residual * sums[power - 1];
        }
    }
    sums[0] = count;
    sums[1] = centre + residual;
}

/* Returns each lane's first value that is not NaN, going from `row` by `step`. */
INLINE vector first_present(const vector *block, ptrdiff_t size, ptrdiff_t row,
                            ptrdiff_t step) {
    vector found = {0};
    for (int lane = 0; lane < LANES; lane++) {
        for (ptrdiff_t at = row; 0 <= at && at < size; at += step) {
            if (!isnan(block[at][lane])) {
                found[lane] = block[at][lane];
                break;
            }
        }
    }
    return found;
}

/* Copies results (size, n_powers) out of the lanes, in the order of the output. */
INLINE void write_windows(const sliding_job *job, const vector *results, int n_powers,
                          ptrdiff_t column, ptrdiff_t first_window) {
    const grid *out = &job->central;
    for (ptrdiff_t power = 0; power < out->shape[0]; power++) {
        for (int lane = 0; lane < LANES; lane++) {
            ptrdiff_t first = first_window + lane * job->size;
            ptrdiff_t count = smaller(job->size, out->shape[2] - first);
            const double *values = (const double *)(results + power) + lane;
#pragma GCC unroll 4
            for (ptrdiff_t row = 0; row < count; row++) {
                *cell(out, power, column, first + row) = values[row * n_powers * LANES];
            }
        }
    }
}

/* Writes the windows that start in LANES blocks, from the window `first_window` on. */
INLINE void slide_by(const sliding_job *job, const sliding_work *work, ptrdiff_t column,
                     ptrdiff_t first_window, int degree, bool omits_nan) {
    ptrdiff_t size = job->size;
    vector centre = work->first[size - 1];
    vector late_centre = centre;
    if (omits_nan) {
        centre = first_present(work->first, size, size - 1, -1);
        late_centre = first_present(work->second, size, 0, 1);
    }
    vector suffix[MAX_POWER + 1] = {{0}};
    for (ptrdiff_t row = size - 1; row >= 0; row--) {
        add_running(suffix, work->first[row], centre, degree, omits_nan);
        for (int power = 0; power <= degree; power++) {
            work->suffixes[row * (degree + 1) + power] = suffix[power];
        }
    }
    vector prefix[MAX_POWER + 1] = {{0}};
    vector late_prefix[MAX_POWER + 1] = {{0}};
    for (ptrdiff_t row = 0; row < size; row++) {
        vector sums[MAX_POWER + 1];
        vector *own_suffix = work->suffixes + row * (degree + 1);
        /* A window that starts in a gap at its block's end lacks the first centre. */
        lane_mask is_late = (lane_mask)(own_suffix[0] == 0);
        for (int power = 0; power <= degree; power++) {
            sums[power] = own_suffix[power] + prefix[power];
            if (omits_nan) {
                sums[power] = choose(is_late, late_prefix[power], sums[power]);
            }
        }
        make_central(sums, choose(is_late, late_centre, centre), degree);
        memcpy(own_suffix, sums, (degree + 1) * sizeof(vector));
        add_running(prefix, work->second[row], centre, degree, omits_nan);
        if (omits_nan) {
            add_running(late_prefix, work->second[row], late_centre, degree, true);
        }
    }
    write_windows(job, work->suffixes, degree + 1, column, first_window);
}

/* Deals the blocks from `first_row` on to the lanes. Rows beyond the data are zero. */
KERNEL void deal_blocks(const sliding_job *job, const sliding_work *work,
                        ptrdiff_t column, ptrdiff_t first_row) {
    ptrdiff_t size = job->size;
    ptrdiff_t n_wanted = (LANES + 1) * size;
    window rows = part_of((window){0, 0, job->data.n_rows}, first_row, n_wanted);
    read_column(&job->data, column, rows, work->column);
    memset(work->column + rows.n_rows, 0, (n_wanted - rows.n_rows) * sizeof(double));
    for (ptrdiff_t row = 0; row < size; row++) {
        vector first, second;
        for (int lane = 0; lane < LANES; lane++) {
            first[lane] = work->column[lane * size + row];
            second[lane] = work->column[(lane + 1) * size + row];
        }
        work->first[row] = first;
        work->second[row] = second;
    }
}

/* Picks one of four loops, each compiled for its own degree and rule. */
KERNEL void slide(const sliding_job *job, const sliding_work *work, ptrdiff_t column,
                  ptrdiff_t first_window) {
    bool is_low = job->central.shape[0] <= 5;
    if (is_low && job->omits_nan) {
        slide_by(job, work, column, first_window, 4, true);
    } else if (is_low) {
        slide_by(job, work, column, first_window, 4, false);
    } else if (job->omits_nan) {
        slide_by(job, work, column, first_window, MAX_POWER, true);
    } else {
        slide_by(job, work, column, first_window, MAX_POWER, false);
    }
}

KERNEL bool sliding_moments(const sliding_job *job) {
    ptrdiff_t size = job->size;
    ptrdiff_t n_vectors = 2 + (MAX_POWER + 1);
    double *memory = allocate_lines(n_vectors * LANES + LANES + 1, size);
    if (!memory) {
        return false;
    }
    vector *vectors = (vector *)memory;
    sliding_work work = {
        .first = vectors,
        .second = vectors + size,
        .suffixes = vectors + 2 * size,
        .column = memory + n_vectors * LANES * size,
    };
    for (ptrdiff_t at = 0; at < job->central.shape[2]; at += LANES * size) {
        for (ptrdiff_t column = 0; column < job->data.n_columns; column++) {
            deal_blocks(job, &work, column, at);
            slide(job, &work, column, at);
        }
    }
    free(memory);
    return true;
}
