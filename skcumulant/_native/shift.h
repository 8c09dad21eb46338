/* Move sums of powers to another centre. */
#ifndef SKCUMULANT_SHIFT_H
#define SKCUMULANT_SHIFT_H

#include "vector.h"

/* Turns the sums of x into those of x + offset, by Horner's scheme. Unless `fuses`,
 * each product is rounded before it is added, which gives NumPy's result to the last
 * bit. */
INLINE void shift_sums(vector *sums, vector offset, int degree, bool fuses) {
    for (int lowest = 0; lowest < degree; lowest++) {
        for (int power = degree; power > lowest; power--) {
            if (fuses) {
                sums[power] += offset * sums[power - 1];
            } else {
                volatile vector rounded = offset * sums[power - 1];
                sums[power] += rounded;
            }
        }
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
    vector residual = sums[1];
    shift_sums(sums, -residual, degree, true);
    sums[0] = count;
    sums[1] = centre + residual;
}

/* Shifts at most LANES windows of a column, from the given one on. */
INLINE void shift_windows(const shift_job *job, ptrdiff_t column, ptrdiff_t first,
                          int degree) {
    ptrdiff_t n_lanes = smaller(LANES, job->sums.shape[2] - first);
    ptrdiff_t stride = job->sums.strides[2];
    vector sums[MAX_POWER + 1];
    for (int power = 0; power <= degree; power++) {
        sums[power] =
            load_lanes(cell(&job->sums, power, column, first), stride, n_lanes);
    }
    const double *offsets = cell(&job->offset, column, first, 0);
    shift_sums(sums, load_lanes(offsets, job->offset.strides[1], n_lanes), degree,
               false);
    for (int power = 1; power <= degree; power++) {
        store_lanes(cell(&job->sums, power, column, first), stride, n_lanes,
                    sums[power]);
    }
}

KERNEL bool shift_powers(const shift_job *job) {
    int degree = (int)job->sums.shape[0] - 1;
    for (ptrdiff_t column = 0; column < job->sums.shape[1]; column++) {
        for (ptrdiff_t first = 0; first < job->sums.shape[2]; first += LANES) {
            /* The common degree gets a loop of its own. */
            if (degree == 4) {
                shift_windows(job, column, first, 4);
            } else {
                shift_windows(job, column, first, degree);
            }
        }
    }
    return true;
}

/* Horner's scheme for the shift of a tensor: adds a multiple of each source to its
 * target, in turn. */
KERNEL bool shift_entries(const entry_shift_job *job) {
    const double *offsets = job->offset.start;
    for (ptrdiff_t at = 0; at < job->count; at++) {
        double *target = cell(&job->sums, job->targets[at], 0, 0);
        const double *lower = cell(&job->sums, job->sources[at], 0, 0);
        for (ptrdiff_t place = 0; place < job->sums.shape[1]; place++) {
            target[place] += offsets[place] * lower[place];
        }
    }
    return true;
}

#endif
