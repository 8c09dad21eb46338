/* The central moments of exponential windows, by the recursion of _moments/fading.py.
 */
#include <math.h>

#include "reading.h"

/* Rows that are converted at once. */
#define FADING_TILE 1024

/* What is carried from row to row. The order is that of the array `state`. */
typedef struct {
    double count;  /* the rows present so far */
    double weight; /* their total weight, where the newest row has 1 */
    double last;   /* the newest value */
    double lag;    /* the mean, less that value */
    double e2, e3, e4;
    double m2, m3, m4;
} fading_state;

INLINE void add_fading_row(fading_state *state, double value) {
    double new_share = 1 / (state->weight + 1);
    double old_share = state->weight * new_share;
    double delta = state->count > 0 ? (value - state->last) - state->lag : 0;

    /* The mean moves by `step`, and the new row lies `rest` beyond it. */
    double step = new_share * delta;
    double rest = old_share * delta;
    double step2 = step * step;
    double rest2 = rest * rest;
    double m2 = state->m2 + step2;
    double m3 = state->m3 - step * (3 * state->m2 + step2);
    double m4 = state->m4 - 4 * step * state->m3 + step2 * (6 * state->m2 + step2);
    state->m2 = old_share * m2 + new_share * rest2;
    state->m3 = old_share * m3 + new_share * rest2 * rest;
    state->m4 = old_share * m4 + new_share * rest2 * rest2;

    double old_square = old_share * old_share;
    state->e4 =
        old_square * old_share * (old_share * state->e4 + new_share * state->e3);
    state->e3 = old_square * (old_share * state->e3 + new_share * state->e2);
    state->e2 = old_share * (old_share * state->e2 + new_share);

    state->count += 1;
    state->weight += 1;
    state->last = value;
    state->lag = -rest;
}

KERNEL void fade_column(const fading_job *job, ptrdiff_t column) {
    double values[FADING_TILE], restarts[FADING_TILE], saved[N_FADING_FIELDS];
    for (int field = 0; field < N_FADING_FIELDS; field++) {
        saved[field] = *cell(&job->state, field, column, 0);
    }
    fading_state state;
    _Static_assert(sizeof state == sizeof saved, "a field for each saved number");
    memcpy(&state, saved, sizeof state);

    const grid central = job->central, shares = job->shares;
    const double decay = job->decay;
    window whole = {0, 0, job->data.n_rows};
    for (ptrdiff_t first = 0; first < whole.n_rows; first += FADING_TILE) {
        window tile = part_of(whole, first, FADING_TILE);
        read_column(&job->data, column, tile, values);
        read_column(&job->restarts, 0, tile, restarts);
        for (ptrdiff_t at = 0; at < tile.n_rows; at++) {
            if (restarts[at] != 0) {
                state = (fading_state){0};
            }
            state.weight *= decay;
            if (!job->omits_nan || !isnan(values[at])) {
                add_fading_row(&state, values[at]);
            }
            ptrdiff_t row = first + at;
            *cell(&central, 0, column, row) = state.count;
            *cell(&central, 1, column, row) = state.last + state.lag;
            *cell(&central, 2, column, row) = state.m2;
            *cell(&central, 3, column, row) = state.m3;
            *cell(&central, 4, column, row) = state.m4;
            *cell(&shares, 0, column, row) = state.e2;
            *cell(&shares, 1, column, row) = state.e3;
            *cell(&shares, 2, column, row) = state.e4;
        }
    }

    memcpy(saved, &state, sizeof state);
    for (int field = 0; field < N_FADING_FIELDS; field++) {
        *cell(&job->state, field, column, 0) = saved[field];
    }
}

KERNEL bool fading_moments(const fading_job *job) {
    for (ptrdiff_t column = 0; column < job->data.n_columns; column++) {
        fade_column(job, column);
    }
    return true;
}
