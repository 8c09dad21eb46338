/* Evaluate a polynomial in the moments of many windows, in one pass over them. */
#include <math.h>

#include "reading.h"

/* Windows at once. A few lines of them fit the first-level cache. */
#define POLYNOMIAL_TILE 256

/* Writes which column of the coefficients each window takes. One that names none gets
 * the first, and NaN in `spoilers`, where the others get zero. */
KERNEL void find_choices(const polynomial_job *job, ptrdiff_t entry, window tile,
                         double *spoilers, int32_t *restrict choices) {
    read_column(job->choices, entry, tile, spoilers);
    vector first = broadcast(job->first_choice);
    vector n_choices =
        broadcast((double)smaller(job->coefficients.shape[1], INT32_MAX));
    for (ptrdiff_t at = 0; at < tile.n_rows; at += LANES) {
        vector choice = load(spoilers + at) - first;
        lane_mask is_valid = (lane_mask)(choice >= 0) & (lane_mask)(choice < n_choices);
        lane_indices valid =
            __builtin_convertvector(keep_where(is_valid, choice), lane_indices);
        memcpy(choices + at, &valid, sizeof valid);
        store(spoilers + at, keep_where(~is_valid, broadcast(NAN)));
    }
}

/* Writes one term's values: its coefficient times each of its factors. */
INLINE void fill_term(const polynomial_job *job, ptrdiff_t entry, ptrdiff_t term,
                      window tile, const int32_t *choices, double *restrict values) {
    const double *coefficients = cell(&job->coefficients, term, 0, 0);
    ptrdiff_t stride = job->coefficients.strides[1];
    if (job->choices && stride == 1) {
#pragma GCC unroll 4
        for (ptrdiff_t at = 0; at < tile.n_rows; at++) {
            values[at] = coefficients[choices[at]];
        }
    } else if (job->choices) {
        for (ptrdiff_t at = 0; at < tile.n_rows; at++) {
            values[at] = coefficients[choices[at] * stride];
        }
    } else {
        for (ptrdiff_t at = 0; at < tile.n_rows; at++) {
            values[at] = coefficients[0];
        }
    }
    const int64_t *factors = job->terms.table + term * job->terms.n_factors;
    for (ptrdiff_t slot = 0; slot < job->terms.n_factors; slot++) {
        if (factors[slot] == job->n_subsets) {
            break;
        }
        ptrdiff_t place = job->places[factors[slot] * job->n_entries + entry];
        const double *moment =
            cell(&job->moments, place, job->sets[entry], tile.first_row);
        for (ptrdiff_t at = 0; at < tile.n_rows; at++) {
            values[at] *= moment[at];
        }
    }
}

KERNEL bool evaluate_polynomial(const polynomial_job *job) {
    double values[POLYNOMIAL_TILE], total[POLYNOMIAL_TILE];
    double spoilers[POLYNOMIAL_TILE] = {0};
    int32_t choices[POLYNOMIAL_TILE];
    int64_t n_not_finite = 0;
    window whole = {0, 0, job->out.shape[1]};
    for (ptrdiff_t entry = 0; entry < job->n_entries; entry++) {
        for (ptrdiff_t first = 0; first < whole.n_rows; first += POLYNOMIAL_TILE) {
            window tile = part_of(whole, first, POLYNOMIAL_TILE);
            if (job->choices) {
                find_choices(job, entry, tile, spoilers, choices);
            }
            fill_term(job, entry, 0, tile, choices, total);
            for (ptrdiff_t term = 1; term < job->terms.count; term++) {
                fill_term(job, entry, term, tile, choices, values);
                for (ptrdiff_t at = 0; at < tile.n_rows; at++) {
                    total[at] += values[at];
                }
            }
            double *out = cell(&job->out, job->positions[entry], first, 0);
            for (ptrdiff_t at = 0; at < tile.n_rows; at++) {
                out[at] = total[at] - spoilers[at];
                n_not_finite += !(fabs(out[at]) < INFINITY);
            }
        }
    }
    return n_not_finite == 0;
}
