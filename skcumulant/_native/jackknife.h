/* The k-statistics of single columns in resamples of their runs, and the variance of
 * each by its own jackknife, as _engine/jackknife.py defines it.
 *
 * The lanes of a vector hold neighbouring columns. The sums of a sample less one run
 * are those before that run plus those after it, so that no outlier is ever subtracted.
 */
#include <float.h>
#include <math.h>

#include "shift.h"

/* The share of a sum over the runs that may be rounding. */
#define ROUNDING 1e-14

/* The sums or moments from power 0 on, or the estimates from order 1 on. */
typedef struct {
    vector of[MAX_POWER + 1];
} by_order;

/* A sample less one draw of a run, or else all of it. */
typedef struct {
    by_order moments, estimates;
    /* 1 / rows, a term of an estimate, and the weight in the variance. */
    vector u, term, kept;
    /* The run that is left out, and how often the whole sample holds it. */
    ptrdiff_t run;
    double times;
} subsample;

typedef struct {
    by_order sums;
    vector size;
} run_of_rows;

typedef struct {
    run_of_rows *runs;
    /* One for each run that is drawn, and then the whole sample. */
    subsample *parts;
    ptrdiff_t n_drawn;
} resample;

/* As Moments.central_or_constant: a spread that is all rounding is none. */
INLINE void write_moments(subsample *part, vector *sums, int degree) {
    vector squares = sums[2];
    make_central(sums, broadcast(0), degree);
    vector spread = sums[2] * sums[0];
    lane_mask is_constant =
        (lane_mask)(absolute(spread) < ROUNDING * absolute(squares));
    vector kept = choose(is_constant, broadcast(0), broadcast(1));
    part->moments.of[0] = sums[0];
    part->moments.of[1] = sums[1];
    for (int power = 2; power <= degree; power++) {
        part->moments.of[power] = kept * sums[power];
    }
}

/* Writes the central moments of each subsample. */
INLINE void leave_each_out(const resample *sample, int degree) {
    vector before[MAX_POWER + 1], after[MAX_POWER + 1], sums[MAX_POWER + 1];
    for (int power = 0; power <= MAX_POWER; power++) {
        before[power] = after[power] = sums[power] = broadcast(0);
    }
    subsample *whole = sample->parts + sample->n_drawn;
    for (subsample *part = sample->parts; part < whole; part++) {
        const vector *run = sample->runs[part->run].sums.of;
        double times = part->times;
        for (int power = 0; power <= degree; power++) {
            part->moments.of[power] = before[power] + (times - 1) * run[power];
            before[power] += times * run[power];
        }
    }
    write_moments(whole, before, degree);
    for (ptrdiff_t at = sample->n_drawn - 1; at >= 0; at--) {
        subsample *part = &sample->parts[at];
        const vector *run = sample->runs[part->run].sums.of;
        for (int power = 0; power <= degree; power++) {
            sums[power] = part->moments.of[power] + after[power];
            after[power] += part->times * run[power];
        }
        write_moments(part, sums, degree);
    }
}

/* Adds a product of moments, times a polynomial in u, to the estimates of an order. */
INLINE void add_term(const jackknife_job *job, const resample *sample, int order,
                     ptrdiff_t term) {
    subsample *first = sample->parts, *whole = first + sample->n_drawn;
    /* Horner's scheme, from the highest power of u that the term has. */
    ptrdiff_t power = job->coefficients.shape[1] - 1;
    while (power > 0 && *cell(&job->coefficients, term, power, 0) == 0) {
        power--;
    }
    vector coefficient = broadcast(*cell(&job->coefficients, term, power, 0));
    for (subsample *part = first; part <= whole; part++) {
        part->term = coefficient;
    }
    while (power-- > 0) {
        coefficient = broadcast(*cell(&job->coefficients, term, power, 0));
        for (subsample *part = first; part <= whole; part++) {
            part->term = part->term * part->u + coefficient;
        }
    }
    const int64_t *factors = job->terms.table + term * job->terms.n_factors;
    for (ptrdiff_t slot = 1; slot < job->terms.n_factors && factors[slot]; slot++) {
        int64_t factor = factors[slot];
        for (subsample *part = first; part <= whole; part++) {
            part->term *= part->moments.of[factor];
        }
    }
    int64_t factor = factors[0];
    for (subsample *part = first; part <= whole; part++) {
        part->estimates.of[order] += part->term * part->moments.of[factor];
    }
}

/* Writes the estimates, or NaN where the rows are too few. Each step runs through all
 * subsamples, so that the processor never waits for a division. */
INLINE void find_estimates(const jackknife_job *job, const resample *sample,
                           int degree) {
    subsample *first = sample->parts, *whole = first + sample->n_drawn;
    bool is_unbiased = job->is_unbiased;
    for (subsample *part = first; part <= whole; part++) {
        vector count = part->moments.of[0];
        part->u = is_unbiased ? 1 / count : broadcast(0);
        for (int order = 1; order <= degree; order++) {
            /* The weighted sample's own cumulants need only some positive weight. */
            double fewest = is_unbiased ? order : DBL_MIN;
            lane_mask has_rows = (lane_mask)(count >= fewest);
            part->estimates.of[order] = choose(has_rows, broadcast(0), broadcast(NAN));
        }
    }
    for (int order = 1; order <= degree; order++) {
        int64_t end = job->first_terms[order];
        for (int64_t term = job->first_terms[order - 1]; term < end; term++) {
            add_term(job, sample, order, term);
        }
    }
    for (subsample *part = first; part <= whole; part++) {
        vector denominator = broadcast(1);
        for (int order = 2; order <= degree; order++) {
            denominator *= 1 - (double)(order - 1) * part->u;
            part->estimates.of[order] /= denominator;
        }
    }
}

INLINE void standardise(const resample *sample, int degree) {
    for (ptrdiff_t at = 0; at <= sample->n_drawn && degree > 2; at++) {
        vector *estimates = sample->parts[at].estimates.of;
        vector per_deviation = 1 / square_root(estimates[2]);
        for (int order = 3; order <= degree; order++) {
            for (int slot = 0; slot < order; slot++) {
                estimates[order] *= per_deviation;
            }
        }
    }
}

/* Weighs each subsample by the share of the rows that it keeps, and returns the sum. */
INLINE vector weigh_parts(const resample *sample) {
    subsample *first = sample->parts, *whole = first + sample->n_drawn;
    vector total_size = {0}, total_kept = {0};
    for (subsample *part = first; part < whole; part++) {
        total_size += part->times * sample->runs[part->run].size;
    }
    for (subsample *part = first; part < whole; part++) {
        vector share = sample->runs[part->run].size / total_size;
        part->kept = keep_where((lane_mask)(share > 0), part->times * (1 - share));
        total_kept += part->kept;
    }
    return total_kept;
}

INLINE void find_variances(const resample *sample, int degree, vector *variances) {
    const subsample *first = sample->parts, *whole = first + sample->n_drawn;
    vector total_kept = weigh_parts(sample);
    vector means[MAX_POWER + 1];
    for (int order = 1; order <= degree; order++) {
        means[order] = variances[order] = broadcast(0);
    }
    /* Differences from one estimate are exactly zero where all are equal. */
    for (const subsample *part = first; part < whole; part++) {
        for (int order = 1; order <= degree; order++) {
            vector change = part->estimates.of[order] - first->estimates.of[order];
            means[order] += part->kept * change;
        }
    }
    for (int order = 1; order <= degree; order++) {
        means[order] /= total_kept;
    }
    for (const subsample *part = first; part < whole; part++) {
        for (int order = 1; order <= degree; order++) {
            vector change = part->estimates.of[order] - first->estimates.of[order];
            vector error = change - means[order];
            variances[order] += part->kept * error * error;
        }
    }
}

/* Writes the results of all samples, for up to LANES columns from the given one. */
INLINE void jackknife_columns(const jackknife_job *job, resample sample,
                              ptrdiff_t column, int degree) {
    ptrdiff_t n_runs = job->sums.shape[2];
    ptrdiff_t n_lanes = smaller(LANES, job->sums.shape[1] - column);
    for (ptrdiff_t run = 0; run < n_runs; run++) {
        for (int power = 0; power <= degree; power++) {
            sample.runs[run].sums.of[power] = load_lanes(
                cell(&job->sums, power, column, run), job->sums.strides[1], n_lanes);
        }
        sample.runs[run].size = load_lanes(cell(&job->sizes, column, run, 0),
                                           job->sizes.strides[0], n_lanes);
    }
    for (ptrdiff_t at = 0; at < job->draws.shape[0]; at++) {
        sample.n_drawn = 0;
        for (ptrdiff_t run = 0; run < n_runs; run++) {
            double times = *cell(&job->draws, at, run, 0);
            sample.parts[sample.n_drawn].run = run;
            sample.parts[sample.n_drawn].times = times;
            sample.n_drawn += times > 0;
        }
        leave_each_out(&sample, degree);
        find_estimates(job, &sample, degree);
        if (job->standardises) {
            standardise(&sample, degree);
        }
        vector variances[MAX_POWER + 1];
        find_variances(&sample, degree, variances);
        const vector *values = sample.parts[sample.n_drawn].estimates.of;
        for (int order = 1; order <= degree; order++) {
            store_lanes(cell(&job->values, order - 1, column, at),
                        job->values.strides[1], n_lanes, values[order]);
            store_lanes(cell(&job->variances, order - 1, column, at),
                        job->variances.strides[1], n_lanes, variances[order]);
        }
    }
}

KERNEL bool jackknife_variances(const jackknife_job *job) {
    ptrdiff_t n_runs = job->sums.shape[2];
    resample sample = {
        .runs =
            (run_of_rows *)allocate_lines(n_runs, sizeof(run_of_rows) / sizeof(double)),
        .parts =
            (subsample *)allocate_lines(n_runs + 1, sizeof(subsample) / sizeof(double)),
    };
    bool has_memory = sample.runs && sample.parts;
    int degree = (int)job->sums.shape[0] - 1;
    for (ptrdiff_t column = 0; has_memory && column < job->sums.shape[1];
         column += LANES) {
        /* The common degree gets loops of its own. */
        if (degree == 4) {
            jackknife_columns(job, sample, column, 4);
        } else {
            jackknife_columns(job, sample, column, degree);
        }
    }
    free(sample.runs);
    free(sample.parts);
    return has_memory;
}
