/* The central moments of exponential windows, by the recursion that
 * exponential_moments.py derives.
 *
 * Each lane of a vector follows a column of its own.
 */
#include "centre.h"
#include "reading.h"

/* Rows whose results are kept in the lanes, before they are written. */
#define EXPONENTIAL_TILE 64
/* The count, the mean and three central moments, and then e2 to e4. */
#define N_EXPONENTIAL_RESULTS 8

/* What is carried from row to row. The order is that of the array `state`. */
typedef struct {
    vector count;  /* the rows present so far */
    vector weight; /* their total weight, where the newest row has 1 */
    vector last;   /* the newest value */
    vector lag;    /* the mean, less that value */
    vector e2, e3, e4;
    vector m2, m3, m4;
} exponential_state;

/* A lane in which the row is not present stays as it is. */
INLINE void add_exponential_row(exponential_state *state, vector value,
                                lane_mask is_present) {
    vector one = keep_where(is_present, broadcast(1));
    vector new_share = one / (state->weight + 1);
    vector old_share = choose(is_present, state->weight * new_share, broadcast(1));
    lane_mask has_past = is_present & (lane_mask)(state->count > 0);
    vector delta = keep_where(has_past, (value - state->last) - state->lag);

    /* The mean moves by `step`, and the new row lies `rest` beyond it. */
    vector step = new_share * delta;
    vector rest = old_share * delta;
    vector step2 = step * step;
    vector rest2 = rest * rest;
    vector m2 = state->m2 + step2;
    vector m3 = state->m3 - step * (3 * state->m2 + step2);
    vector m4 = state->m4 - 4 * step * state->m3 + step2 * (6 * state->m2 + step2);
    state->m2 = old_share * m2 + new_share * rest2;
    state->m3 = old_share * m3 + new_share * rest2 * rest;
    state->m4 = old_share * m4 + new_share * rest2 * rest2;

    vector old_square = old_share * old_share;
    state->e4 =
        old_square * old_share * (old_share * state->e4 + new_share * state->e3);
    state->e3 = old_square * (old_share * state->e3 + new_share * state->e2);
    state->e2 = old_share * (old_share * state->e2 + new_share);

    state->count += one;
    state->weight += one;
    state->last = choose(is_present, value, state->last);
    state->lag = choose(is_present, -rest, state->lag);
}

/* Copies one result of some rows out of the lanes, into as many columns as `out` has.
 */
INLINE void write_lanes(const grid *out, ptrdiff_t line, ptrdiff_t column, window rows,
                        const vector *results) {
    ptrdiff_t n_lanes = smaller(LANES, out->shape[1] - column);
    ptrdiff_t at = 0;
    for (; n_lanes == LANES && at + LANES <= rows.n_rows; at += LANES) {
        vector by_lane[LANES];
        transpose(results + at, by_lane);
        for (int lane = 0; lane < LANES; lane++) {
            store(cell(out, line, column + lane, rows.first_row) + at, by_lane[lane]);
        }
    }
    for (int lane = 0; lane < n_lanes; lane++) {
        double *values = cell(out, line, column + lane, rows.first_row);
        for (ptrdiff_t row = at; row < rows.n_rows; row++) {
            values[row] = results[row][lane];
        }
    }
}

INLINE void fade_by(const exponential_job *job, exponential_state *saved,
                    ptrdiff_t column, bool omits_nan) {
    exponential_state state = *saved;
    ptrdiff_t n_lanes = smaller(LANES, job->data.n_columns - column);
    vector results[N_EXPONENTIAL_RESULTS][EXPONENTIAL_TILE];
    double restarts[EXPONENTIAL_TILE], decays[EXPONENTIAL_TILE];
    window whole = {0, 0, job->data.n_rows};
    for (ptrdiff_t first = 0; first < whole.n_rows; first += EXPONENTIAL_TILE) {
        window tile = part_of(whole, first, EXPONENTIAL_TILE);
        read_column(&job->restarts, 0, tile, restarts);
        read_column(&job->decays, 0, tile, decays);
        for (ptrdiff_t at = 0; at < tile.n_rows; at++) {
            results[0][at] = read_lanes(
                &job->data, address_in(&job->data, column, 0, first + at), n_lanes);
        }
        for (ptrdiff_t at = 0; at < tile.n_rows; at++) {
            if (restarts[at] != 0) {
                state = (exponential_state){.count = {0}};
            }
            state.weight *= decays[at];
            vector value = results[0][at];
            add_exponential_row(&state, value,
                                omits_nan ? (lane_mask)(value == value)
                                          : ~(lane_mask){0});
            results[0][at] = state.count;
            results[1][at] = state.last + state.lag;
            results[2][at] = state.m2;
            results[3][at] = state.m3;
            results[4][at] = state.m4;
            results[5][at] = state.e2;
            results[6][at] = state.e3;
            results[7][at] = state.e4;
        }
        write_lanes(&job->weights, 0, column, tile, results[0]);
        for (int at = 1; at <= MAX_EXPONENTIAL_POWER; at++) {
            write_lanes(&job->central, at, column, tile, results[at]);
        }
        for (int at = 1; at < MAX_EXPONENTIAL_POWER; at++) {
            write_lanes(&job->weights, at, column, tile,
                        results[MAX_EXPONENTIAL_POWER + at]);
        }
    }
    *saved = state;
}

KERNEL bool exponential_moments(const exponential_job *job) {
    for (ptrdiff_t column = 0; column < job->data.n_columns; column += LANES) {
        ptrdiff_t n_lanes = smaller(LANES, job->data.n_columns - column);
        vector saved[N_EXPONENTIAL_FIELDS] = {{0}};
        for (int field = 0; field < N_EXPONENTIAL_FIELDS; field++) {
            for (int lane = 0; lane < n_lanes; lane++) {
                saved[field][lane] = *cell(&job->state, field, column + lane, 0);
            }
        }
        exponential_state state;
        _Static_assert(sizeof state == sizeof saved, "a field for each saved number");
        memcpy(&state, saved, sizeof state);
        if (job->omits_nan) {
            fade_by(job, &state, column, true);
        } else {
            fade_by(job, &state, column, false);
        }
        memcpy(saved, &state, sizeof state);
        for (int field = 0; field < N_EXPONENTIAL_FIELDS; field++) {
            for (int lane = 0; lane < n_lanes; lane++) {
                *cell(&job->state, field, column + lane, 0) = saved[field][lane];
            }
        }
    }
    return true;
}
