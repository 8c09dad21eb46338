/* The central moments of windows that end at consecutive rows, and begin anywhere.
 *
 * A window is cut at a *pivot*, a row that it holds: into a suffix of the rows up to
 * the pivot, and a prefix of those after it (van Herk, Pattern Recognit. Lett. 13,
 * 1992). Running sums give both, and nothing is ever subtracted. Once the windows have
 * left a pivot behind, the newest row becomes the next. The centre is a value that the
 * window holds: the last one present up to the pivot, or else the first after it.
 */
#include <math.h>

#include "reading.h"
#include "shift.h"

/* Windows whose sums are kept side by side, before they are made central. */
#define SLIDING_TILE 256

typedef struct {
    double sums[MAX_POWER + 1][SLIDING_TILE], centres[SLIDING_TILE];
} sliding_tile;

/* Adds (value - centre)^p to the running sums, if the value counts. */
INLINE void add_running(double *sums, double value, double centre, int degree,
                        bool omits_nan) {
    if (omits_nan && isnan(value)) {
        return;
    }
    double x = value - centre, term = 1;
    for (int power = 0; power <= degree; power++) {
        sums[power] += term;
        term *= x;
    }
}

INLINE void write_tile(const sliding_job *job, sliding_tile *tile, ptrdiff_t column,
                       ptrdiff_t first, ptrdiff_t count, int degree) {
    for (ptrdiff_t at = 0; at < count; at += LANES) {
        vector sums[MAX_POWER + 1];
        for (int power = 0; power <= degree; power++) {
            sums[power] = load(&tile->sums[power][at]);
        }
        make_central(sums, load(tile->centres + at), degree);
        for (int power = 0; power <= degree; power++) {
            store(&tile->sums[power][at], sums[power]);
        }
    }
    for (ptrdiff_t power = 0; power < job->central.shape[0]; power++) {
        memcpy(cell(&job->central, power, column, first), tile->sums[power],
               count * sizeof(double));
    }
}

/* Writes the sums (rows, degree + 1) from each row up to the pivot, which is the last.
 * Returns their centre. */
INLINE double sum_suffixes(const double *values, ptrdiff_t n_rows, double *suffixes,
                           int degree, bool omits_nan) {
    ptrdiff_t last = n_rows - 1;
    while (omits_nan && last > 0 && isnan(values[last])) {
        last--;
    }
    double centre = omits_nan && isnan(values[last]) ? 0 : values[last];
    double sums[MAX_POWER + 1] = {0};
    for (ptrdiff_t row = n_rows - 1; row >= 0; row--) {
        add_running(sums, values[row], centre, degree, omits_nan);
        for (int power = 0; power <= degree; power++) {
            suffixes[row * (degree + 1) + power] = sums[power];
        }
    }
    return centre;
}

INLINE void slide_by(const sliding_job *job, const double *values, double *suffixes,
                     ptrdiff_t column, int degree, bool omits_nan) {
    ptrdiff_t n_windows = job->central.shape[2];
    ptrdiff_t first_end = job->data.n_rows - n_windows;
    ptrdiff_t pivot = -1, first_row = 0;
    double prefix[MAX_POWER + 1] = {0}, late_prefix[MAX_POWER + 1] = {0};
    double centre = 0, late_centre = 0;
    sliding_tile tile = {{{0}}, {0}};
    for (ptrdiff_t first = 0; first < n_windows; first += SLIDING_TILE) {
        ptrdiff_t count = smaller(SLIDING_TILE, n_windows - first);
        for (ptrdiff_t at = 0; at < count; at++) {
            ptrdiff_t start = job->starts[first + at], row = first_end + first + at;
            if (start > pivot) {
                pivot = row;
                first_row = start;
                centre = sum_suffixes(values + start, row + 1 - start, suffixes, degree,
                                      omits_nan);
                for (int power = 0; power <= degree; power++) {
                    prefix[power] = late_prefix[power] = 0;
                }
            } else {
                add_running(prefix, values[row], centre, degree, omits_nan);
                if (omits_nan && isnan(values[pivot]) && !isnan(values[row])) {
                    late_centre = late_prefix[0] == 0 ? values[row] : late_centre;
                    add_running(late_prefix, values[row], late_centre, degree, false);
                }
            }
            const double *suffix = suffixes + (start - first_row) * (degree + 1);
            /* A window that starts in a gap before the pivot lacks the first centre. */
            bool is_late = omits_nan && suffix[0] == 0;
            for (int power = 0; power <= degree; power++) {
                tile.sums[power][at] =
                    is_late ? late_prefix[power] : suffix[power] + prefix[power];
            }
            tile.centres[at] = is_late ? late_centre : centre;
        }
        write_tile(job, &tile, column, first, count, degree);
    }
}

/* Picks one of four loops, each compiled for its own degree and rule. */
KERNEL void slide(const sliding_job *job, const double *values, double *suffixes,
                  ptrdiff_t column) {
    bool is_low = job->central.shape[0] <= 5;
    if (is_low && job->omits_nan) {
        slide_by(job, values, suffixes, column, 4, true);
    } else if (is_low) {
        slide_by(job, values, suffixes, column, 4, false);
    } else if (job->omits_nan) {
        slide_by(job, values, suffixes, column, MAX_POWER, true);
    } else {
        slide_by(job, values, suffixes, column, MAX_POWER, false);
    }
}

KERNEL bool sliding_moments(const sliding_job *job) {
    window whole = {0, 0, job->data.n_rows};
    double *values = allocate_lines(1, whole.n_rows);
    double *suffixes = allocate_lines(MAX_POWER + 1, job->longest);
    bool has_memory = values && suffixes;
    for (ptrdiff_t column = 0; has_memory && column < job->data.n_columns; column++) {
        read_column(&job->data, column, whole, values);
        slide(job, values, suffixes, column);
    }
    free_lines(values);
    free_lines(suffixes);
    return has_memory;
}
