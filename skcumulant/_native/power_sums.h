/* Sums of w (x - centre)^p, for each power p, column and window.
 *
 * Memory is read in its own order. If that runs along a column, the lanes of a vector
 * hold consecutive rows; if along a row, they hold neighbouring columns.
 */
#include "centre.h"
#include "reading.h"

/* Values that are converted at once. They fill half of the first-level cache. */
#define POWER_TILE 2048
/* Columns that are summed side by side. Their sums fill the other half. */
#define POWER_COLUMNS 128
/* From so many vectors on, the processor cannot overlap a strip with the next. */
#define LONG_STRIP 32
#define N_POWERS (MAX_POWER + 1)

typedef enum { EVERY_VALUE, WITHOUT_NAN, WEIGHTED } value_rule;

/* Vectors of doubles that lie `stride` bytes apart, and those of any weights. */
typedef struct {
    const char *values, *weights;
    ptrdiff_t stride, weight_stride, count;
    /* What is fetched meanwhile: `lookahead` bytes after the first vector, and then
     * `fetch_stride` further for each vector. */
    ptrdiff_t lookahead, fetch_stride;
} strip;

/* Adds the powers of x. Each is a product of two low ones, and so one multiply-add. */
INLINE void add_powers(vector *sums, vector x, int degree) {
    vector square = x * x;
    sums[1] += x;
    sums[2] += square;
    if (degree <= 4) {
        sums[3] += square * x;
        sums[4] += square * square;
        return;
    }
    vector cube = square * x;
    vector fourth = square * square;
    sums[3] += cube;
    sums[4] += fourth;
    sums[5] += fourth * x;
    sums[6] += cube * cube;
    sums[7] += fourth * cube;
    sums[8] += fourth * fourth;
}

INLINE void add_weighted_powers(vector *sums, vector x, vector weight, int degree) {
    vector term = weight;
    sums[0] += term;
    for (int power = 1; power <= degree; power++) {
        term *= x;
        sums[power] += term;
    }
}

/* Adds one vector of a strip, and returns the lanes in which it had a value. */
INLINE lane_mask add_vector(vector *sums, strip run, ptrdiff_t at, vector centre,
                            int degree, value_rule rule) {
    const char *address = run.values + at * run.stride;
    prefetch(run.values, run.lookahead + at * run.fetch_stride);
    vector value = load(address);
    vector x = value - centre;
    lane_mask is_present = (lane_mask)(value == value);
    if (rule == WEIGHTED) {
        vector weight = load(run.weights + at * run.weight_stride);
        x = keep_where((lane_mask)(weight != 0), x);
        add_weighted_powers(sums, x, weight, degree);
    } else {
        add_powers(sums, rule == WITHOUT_NAN ? keep_where(is_present, x) : x, degree);
    }
    return is_present;
}

INLINE void add_strip_by(vector *totals, strip run, vector centre, int degree,
                         value_rule rule) {
    /* Summing each strip from zero keeps the rounding of long columns small. */
    vector sums[N_POWERS] = {{0}};
    lane_mask n_present = {0}; /* A set mask is -1. */
    ptrdiff_t at = 0;
    if (degree <= 4 && run.count >= LONG_STRIP) {
        /* So few sums would wait for their own additions, and take turns instead. */
        vector others[N_POWERS] = {{0}};
        for (; at + 1 < run.count; at += 2) {
            n_present -= add_vector(sums, run, at, centre, degree, rule);
            n_present -= add_vector(others, run, at + 1, centre, degree, rule);
        }
        for (int power = 0; power <= degree; power++) {
            sums[power] += others[power];
        }
    }
    for (; at < run.count; at++) {
        n_present -= add_vector(sums, run, at, centre, degree, rule);
    }
    if (rule == WITHOUT_NAN) {
        sums[0] = __builtin_convertvector(n_present, vector);
    } else if (rule == EVERY_VALUE) {
        sums[0] = broadcast((double)run.count);
    }
    for (int power = 0; power <= degree; power++) {
        totals[power] += sums[power];
    }
}

INLINE void add_strip_to_degree(vector *totals, strip run, vector centre, int degree,
                                value_rule rule) {
    if (rule == EVERY_VALUE) {
        add_strip_by(totals, run, centre, degree, EVERY_VALUE);
    } else if (rule == WITHOUT_NAN) {
        add_strip_by(totals, run, centre, degree, WITHOUT_NAN);
    } else {
        add_strip_by(totals, run, centre, degree, WEIGHTED);
    }
}

/* Picks one of six loops, each compiled for its own degree and rule. */
KERNEL void add_strip(vector *totals, strip run, vector centre, const power_job *job) {
    value_rule rule = job->omits_nan ? WITHOUT_NAN : EVERY_VALUE;
    rule = run.weights ? WEIGHTED : rule;
    if (job->sums.shape[0] <= 5) {
        add_strip_to_degree(totals, run, centre, 4, rule);
    } else {
        add_strip_to_degree(totals, run, centre, MAX_POWER, rule);
    }
}

/* Adds the fewer than LANES rows that a column has left, with zero weight beyond. */
KERNEL void add_last_rows(vector *totals, const power_job *job, ptrdiff_t column,
                          window rows, vector centre) {
    vector values = {0}, weights = {0};
    for (int lane = 0; lane < rows.n_rows; lane++) {
        ptrdiff_t row = rows.first_row + lane;
        const source *data = &job->data;
        values[lane] = read_value(data, address_in(data, column, rows.series, row));
        weights[lane] = job->omits_nan && isnan(values[lane]) ? 0 : 1;
        if (job->weights) {
            const char *address = address_in(job->weights, column, rows.series, row);
            weights[lane] = read_value(job->weights, address);
        }
    }
    vector x = keep_where((lane_mask)(weights != 0), values - centre);
    add_weighted_powers(totals, x, weights, MAX_POWER);
}

KERNEL void sum_along_column(const power_job *job, ptrdiff_t column, ptrdiff_t at) {
    double values[POWER_TILE], weights[POWER_TILE];
    vector totals[N_POWERS] = {{0}};
    vector centre = broadcast(*cell(&job->centre, column, at, 0));
    window rows = job->windows[at];
    window in_vectors = part_of(rows, 0, rows.n_rows - rows.n_rows % LANES);
    for (ptrdiff_t row = 0; row < in_vectors.n_rows; row += POWER_TILE) {
        window tile = part_of(in_vectors, row, POWER_TILE);
        strip run = {
            .values = view_column(&job->data, column, tile, values),
            .stride = sizeof(vector),
            .weight_stride = sizeof(vector),
            .count = tile.n_rows / LANES,
            .lookahead = POWER_TILE * DOUBLE_SIZE,
            .fetch_stride = sizeof(vector),
        };
        if (job->weights) {
            run.weights = view_column(job->weights, column, tile, weights);
        }
        add_strip(totals, run, centre, job);
    }
    if (in_vectors.n_rows < rows.n_rows) {
        window last = part_of(rows, in_vectors.n_rows, LANES);
        add_last_rows(totals, job, column, last, centre);
    }
    for (ptrdiff_t power = 0; power < job->sums.shape[0]; power++) {
        *cell(&job->sums, power, column, at) += lane_sum(totals[power]);
    }
}

/* Returns the strip that starts a tile of (rows, width) doubles, in place if it can. */
INLINE strip view_rows(const source *data, ptrdiff_t first_column, ptrdiff_t width,
                       window tile, double *buffer) {
    const char *first = address_in(data, first_column, tile.series, tile.first_row);
    strip run = {.values = first, .stride = data->row_stride, .count = tile.n_rows};
    if (data->type == FLOAT64 && data->column_stride == DOUBLE_SIZE) {
        run.lookahead = tile.n_rows * data->row_stride;
        run.fetch_stride = data->row_stride;
        return run;
    }
    if (data->row_stride == width * data->column_stride) {
        convert(data->type, first, data->column_stride, tile.n_rows * width, buffer);
    } else {
        for (ptrdiff_t row = 0; row < tile.n_rows; row++) {
            convert(data->type, first + row * data->row_stride, data->column_stride,
                    width, buffer + row * width);
        }
    }
    run.values = (const char *)buffer;
    run.stride = width * DOUBLE_SIZE;
    return run;
}

/* Writes each row's weight to `width` places, at most LANES, and returns them. Returns
 * NULL if there are no weights. */
INLINE const char *spread_weights(const power_job *job, window tile, ptrdiff_t width,
                                  double *buffer) {
    if (!job->weights) {
        return NULL;
    }
    double weights[POWER_TILE];
    read_column(job->weights, 0, tile, weights);
    for (ptrdiff_t row = 0; row < tile.n_rows; row++) {
        store(buffer + row * width, broadcast(weights[row]));
    }
    return (const char *)buffer;
}

/* Returns one of a tile's `n_strips`, which starts `offset` bytes after the first. */
INLINE strip strip_of_tile(strip first, ptrdiff_t offset, ptrdiff_t at,
                           ptrdiff_t n_strips) {
    strip run = first;
    run.values += offset;
    bool is_dense = first.stride <= n_strips * (ptrdiff_t)sizeof(vector);
    if (first.lookahead > 0 && is_dense) {
        /* Memory is far faster in its own order, so each strip fetches one stretch
         * of the next tile, and not its own vectors of it. */
        run.fetch_stride = sizeof(vector);
        run.lookahead += at * first.count * run.fetch_stride - offset;
    }
    return run;
}

/* Sums `width` columns, at least LANES. The last vector overlaps the one before it. */
KERNEL void sum_across_columns(const power_job *job, ptrdiff_t first_column,
                               ptrdiff_t width, ptrdiff_t at) {
    double buffer[POWER_TILE], weights[POWER_TILE], centres[POWER_COLUMNS];
    vector totals[POWER_COLUMNS / LANES][N_POWERS];
    ptrdiff_t n_vectors = rounded_up(width, LANES) / LANES;
    memset(totals, 0, n_vectors * sizeof totals[0]);
    for (ptrdiff_t column = 0; column < width; column++) {
        centres[column] = *cell(&job->centre, first_column + column, at, 0);
    }
    window rows = job->windows[at];
    ptrdiff_t tile_rows = POWER_TILE / width;
    for (ptrdiff_t row = 0; row < rows.n_rows; row += tile_rows) {
        window tile = part_of(rows, row, tile_rows);
        strip first = view_rows(&job->data, first_column, width, tile, buffer);
        first.weights = spread_weights(job, tile, LANES, weights);
        first.weight_stride = sizeof(vector);
        for (ptrdiff_t group = 0; group < n_vectors; group++) {
            ptrdiff_t column = smaller(group * LANES, width - LANES);
            strip run = strip_of_tile(first, column * DOUBLE_SIZE, group, n_vectors);
            add_strip(totals[group], run, load(centres + column), job);
        }
    }
    for (ptrdiff_t column = 0; column < width; column++) {
        ptrdiff_t group = column / LANES;
        ptrdiff_t lane = column - smaller(group * LANES, width - LANES);
        for (ptrdiff_t power = 0; power < job->sums.shape[0]; power++) {
            double *sum = cell(&job->sums, power, first_column + column, at);
            *sum += totals[group][power][lane];
        }
    }
}

/* Sums fewer than LANES columns whose rows follow each other in memory. LANES rows then
 * fill `width` vectors, in each of which a lane always meets the same column. */
KERNEL void sum_narrow_rows(const power_job *job, ptrdiff_t first_column,
                            ptrdiff_t width, ptrdiff_t at) {
    double buffer[POWER_TILE], weights[POWER_TILE + LANES], centres[LANES * LANES];
    vector totals[LANES][N_POWERS] = {{{0}}};
    for (ptrdiff_t place = 0; place < width * LANES; place++) {
        centres[place] = *cell(&job->centre, first_column + place % width, at, 0);
    }
    window rows = job->windows[at];
    window in_vectors = part_of(rows, 0, rows.n_rows - rows.n_rows % LANES);
    ptrdiff_t tile_rows = POWER_TILE / (width * LANES) * LANES;
    for (ptrdiff_t row = 0; row < in_vectors.n_rows; row += tile_rows) {
        window tile = part_of(in_vectors, row, tile_rows);
        strip first = view_rows(&job->data, first_column, width, tile, buffer);
        first.stride *= LANES;
        first.count /= LANES;
        first.weights = spread_weights(job, tile, width, weights);
        first.weight_stride = width * sizeof(vector);
        for (ptrdiff_t group = 0; group < width; group++) {
            strip run = strip_of_tile(first, group * LANES * DOUBLE_SIZE, group, width);
            run.weights = first.weights ? first.weights + group * sizeof(vector) : NULL;
            add_strip(totals[group], run, load(centres + group * LANES), job);
        }
    }
    window last = part_of(rows, in_vectors.n_rows, LANES);
    for (ptrdiff_t column = 0; column < width; column++) {
        /* Lane by lane, as if the column had been summed on its own. */
        vector own[N_POWERS];
        for (int power = 0; power < N_POWERS; power++) {
            for (int lane = 0; lane < LANES; lane++) {
                ptrdiff_t place = lane * width + column;
                own[power][lane] = totals[place / LANES][power][place % LANES];
            }
        }
        if (last.n_rows > 0) {
            add_last_rows(own, job, first_column + column, last,
                          broadcast(centres[column]));
        }
        for (ptrdiff_t power = 0; power < job->sums.shape[0]; power++) {
            *cell(&job->sums, power, first_column + column, at) += lane_sum(own[power]);
        }
    }
}

/* Whether the columns have the same weights, if any. */
INLINE bool shares_weights(const power_job *job) {
    return !job->weights || job->weights->column_stride == 0;
}

KERNEL void sum_window(const power_job *job, ptrdiff_t first_column, ptrdiff_t width,
                       ptrdiff_t at) {
    ptrdiff_t end = first_column + width;
    if (job->finds_centre) {
        for (ptrdiff_t column = first_column; column < end; column += LANES) {
            ptrdiff_t n_lanes = smaller(LANES, end - column);
            vector centres = window_centres(&job->data, column, n_lanes,
                                            job->windows[at], job->omits_nan);
            for (int lane = 0; lane < n_lanes; lane++) {
                *cell(&job->centre, column + lane, at, 0) = centres[lane];
            }
        }
    }
    if (width >= LANES && shares_weights(job)) {
        sum_across_columns(job, first_column, width, at);
        return;
    }
    bool is_dense = job->data.row_stride == width * job->data.column_stride;
    if (width > 1 && is_dense && shares_weights(job)) {
        sum_narrow_rows(job, first_column, width, at);
        return;
    }
    for (ptrdiff_t column = first_column; column < end; column++) {
        sum_along_column(job, column, at);
    }
}

KERNEL bool power_sums(const power_job *job) {
    ptrdiff_t n_columns = job->data.n_columns;
    ptrdiff_t step = is_row_major(&job->data) ? POWER_COLUMNS : 1;
    for (ptrdiff_t column = 0; column < n_columns; column += step) {
        for (ptrdiff_t at = 0; at < job->sums.shape[2]; at++) {
            sum_window(job, column, smaller(step, n_columns - column), at);
        }
    }
    return true;
}
