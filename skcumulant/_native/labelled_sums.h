/* Sums of powers in windows whose rows lie among each other's, with no need to sort. */
#include "reading.h"

/* Rows that are converted at once. */
#define LABELLED_TILE 1024

/* Returns a row's label. Each is checked where it is used, so nothing can change it in
 * between. */
INLINE uint64_t label_of(const label_line *labels, ptrdiff_t row) {
    return (uint64_t)labels->values[row];
}

KERNEL bool number_windows(const numbering_job *job) {
    /* For each group: the window that is being filled, and the rows that it lacks. */
    struct place {
        int64_t window, n_lacking;
    } *places = malloc((job->n_groups + 1) * sizeof *places);
    if (!places) {
        return false;
    }
    for (ptrdiff_t group = 0; group < job->n_groups; group++) {
        places[group] = (struct place){job->first_windows[group] - 1, 0};
    }
    for (ptrdiff_t row = 0; row < job->groups.count; row++) {
        uint64_t group = label_of(&job->groups, row);
        if (group >= (uint64_t)job->n_groups) {
            job->windows.values[row] = -1;
            continue;
        }
        struct place *own = &places[group];
        while (own->n_lacking <= 0 && own->window + 1 < job->n_windows) {
            own->window++;
            own->n_lacking = job->lengths[own->window];
        }
        own->n_lacking--;
        job->windows.values[row] = own->window;
    }
    free(places);
    return true;
}

/* Adds a tile of one column to its cells. */
INLINE void add_labelled(const labelled_job *job, ptrdiff_t column, window tile,
                         const char *values, ptrdiff_t degree, bool finds_centre) {
    double *cells = cell(&job->cells, column, 0, 0);
    const label_line windows = job->windows;
    const uint64_t n_windows = job->cells.shape[1];
    const ptrdiff_t stride = job->cells.strides[1];
    for (ptrdiff_t row = 0; row < tile.n_rows; row++) {
        uint64_t at = label_of(&windows, tile.first_row + row);
        if (at >= n_windows) {
            continue;
        }
        double value;
        memcpy(&value, values + row * DOUBLE_SIZE, sizeof value);
        double *centre = cells + (ptrdiff_t)at * stride, *sums = centre + 1;
        if (finds_centre && sums[0] == 0) {
            *centre = value;
        }
        double x = value - *centre, term = 1;
        for (ptrdiff_t power = 0; power <= degree; power++) {
            sums[power] += term;
            term *= x;
        }
    }
}

KERNEL bool labelled_sums(const labelled_job *job) {
    double buffer[LABELLED_TILE];
    ptrdiff_t degree = job->cells.shape[2] - 2;
    window whole = {0, 0, job->data.n_rows};
    for (ptrdiff_t column = 0; column < job->data.n_columns; column++) {
        for (ptrdiff_t row = 0; row < whole.n_rows; row += LABELLED_TILE) {
            window tile = part_of(whole, row, LABELLED_TILE);
            const char *values = view_column(&job->data, column, tile, buffer);
            /* The two common cases get loops of their own. */
            if (degree == 1 && job->finds_centre) {
                add_labelled(job, column, tile, values, 1, true);
            } else if (degree == 4 && !job->finds_centre) {
                add_labelled(job, column, tile, values, 4, false);
            } else {
                add_labelled(job, column, tile, values, degree, job->finds_centre);
            }
        }
    }
    return true;
}
