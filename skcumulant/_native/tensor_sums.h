/* The sums of a symmetric tensor, as dot products over the rows.
 *
 * The atoms are 1, each centred column and perhaps its square. Every sum is that of a
 * head times a tail, both products of a few atoms. A tile of rows is taken at a time;
 * within it a block of tails stays in the second-level cache, and a few heads in the
 * first, as the panels of a matrix product do (Goto and van de Geijn, ACM TOMS 34,
 * 2008).
 */
#include "reading.h"

/* Rows in a tile. Three heads and four tails of them fill half the first-level cache.
 */
#define TENSOR_ROWS 256
/* One cache line of padding keeps the lines from sharing cache sets. */
#define TENSOR_LINE (TENSOR_ROWS + CACHE_LINE / DOUBLE_SIZE)
/* So many lines fill half of a second-level cache of 512 KiB. */
#define TAILS_IN_BLOCK 120
/* Twelve sums and their factors fill the 16 vector registers of AVX2, and twice as many
 * the 32 of AVX-512. */
#define HEADS_AT_ONCE 3
#define TAILS_AT_ONCE (LANES > 4 ? LANES : 4)

/* Lines of TENSOR_LINE doubles, of which the first `length` are in use. */
typedef struct {
    double *atoms, *weights, *heads, *tails;
    ptrdiff_t length;
} tensor_tile;

/* Rows beyond the data, and those of weight zero, are zero in every atom. */
KERNEL void fill_atoms(const tensor_job *job, window rows, tensor_tile *tile) {
    ptrdiff_t length = tile->length = rounded_up(rows.n_rows, LANES);
    double *ones = tile->atoms;
    if (job->weights) {
        read_column(job->weights, 0, rows, tile->weights);
    }
    for (ptrdiff_t row = 0; row < length; row++) {
        bool counts = row < rows.n_rows && (!job->weights || tile->weights[row] != 0);
        ones[row] = counts ? 1 : 0;
        tile->weights[row] = counts ? tile->weights[row] : 0;
    }
    ptrdiff_t n_kinds = job->has_squares ? 2 : 1;
    for (ptrdiff_t column = 0; column < job->data.n_columns; column++) {
        double *plain = tile->atoms + (1 + n_kinds * column) * TENSOR_LINE;
        vector centre = broadcast(*cell(&job->centre, column, rows.series, 0));
        read_column(&job->data, column, rows, plain);
        for (ptrdiff_t row = 0; row < length; row += LANES) {
            lane_mask counts = (lane_mask)(load(ones + row) != 0);
            vector x = keep_where(counts, load(plain + row) - centre);
            store(plain + row, x);
            if (job->has_squares) {
                store(plain + TENSOR_LINE + row, x * x);
            }
        }
    }
}

INLINE void multiply_lines(double *out, const double *first, const double *second,
                           ptrdiff_t length) {
#pragma GCC unroll 4
    for (ptrdiff_t row = 0; row < length; row += LANES) {
        store(out + row, load(first + row) * load(second + row));
    }
}

/* Writes `count` products of a list, from `first` on, each times any weights. */
KERNEL void fill_products(const tensor_tile *tile, const product_list *list,
                          ptrdiff_t first, ptrdiff_t count, const double *weights,
                          double *out) {
    for (ptrdiff_t at = 0; at < count; at++, out += TENSOR_LINE) {
        const int64_t *factors = list->table + (first + at) * list->n_factors;
        const double *so_far = tile->atoms + factors[0] * TENSOR_LINE;
        for (ptrdiff_t slot = 1; slot < list->n_factors; slot++) {
            const double *factor = tile->atoms + factors[slot] * TENSOR_LINE;
            multiply_lines(out, so_far, factor, tile->length);
            so_far = out;
        }
        if (weights) {
            multiply_lines(out, so_far, weights, tile->length);
        } else if (so_far != out) {
            memcpy(out, so_far, tile->length * sizeof(double));
        }
    }
}

/* Writes the dot products of a few heads with a few tails, (heads, TAILS_IN_BLOCK). */
INLINE void dot_products(const double *heads, const double *tails, ptrdiff_t length,
                         double *out) {
    vector sums[HEADS_AT_ONCE][TAILS_AT_ONCE] = {{{0}}};
#pragma GCC unroll 2
    for (ptrdiff_t row = 0; row < length; row += LANES) {
        vector left[HEADS_AT_ONCE];
        for (int head = 0; head < HEADS_AT_ONCE; head++) {
            left[head] = load(heads + head * TENSOR_LINE + row);
        }
        for (int tail = 0; tail < TAILS_AT_ONCE; tail++) {
            vector right = load(tails + tail * TENSOR_LINE + row);
            KEEP_IN_REGISTER(right);
            for (int head = 0; head < HEADS_AT_ONCE; head++) {
                sums[head][tail] += left[head] * right;
            }
        }
    }
    for (int head = 0; head < HEADS_AT_ONCE; head++) {
        for (int tail = 0; tail < TAILS_AT_ONCE; tail += LANES) {
            store(out + head * TAILS_IN_BLOCK + tail, lane_sums(&sums[head][tail]));
        }
    }
}

INLINE void add_to(double *restrict sums, ptrdiff_t stride, const double *terms,
                   ptrdiff_t count) {
    ptrdiff_t at = 0;
    for (; stride == 1 && at + LANES <= count; at += LANES) {
        store(sums + at, load(sums + at) + load(terms + at));
    }
    for (; at < count; at++) {
        sums[at * stride] += terms[at];
    }
}

/* Adds the sums of a few heads with the block of tails that the tile holds. */
KERNEL void add_heads(const tensor_job *job, const tensor_tile *tile, ptrdiff_t series,
                      ptrdiff_t first_head, ptrdiff_t first_tail) {
    ptrdiff_t n_heads = smaller(HEADS_AT_ONCE, job->heads.count - first_head);
    ptrdiff_t n_tails[HEADS_AT_ONCE] = {0};
    ptrdiff_t most = 0;
    for (ptrdiff_t head = 0; head < n_heads; head++) {
        ptrdiff_t n_left = job->tail_counts[first_head + head] - first_tail;
        n_tails[head] = smaller(TAILS_IN_BLOCK, n_left);
        most = n_tails[head] > most ? n_tails[head] : most;
    }
    if (most == 0) {
        return;
    }
    const double *weights = job->weights ? tile->weights : NULL;
    fill_products(tile, &job->heads, first_head, n_heads, weights, tile->heads);
    double dots[HEADS_AT_ONCE * TAILS_IN_BLOCK];
    for (ptrdiff_t tail = 0; tail < most; tail += TAILS_AT_ONCE) {
        const double *tails = tile->tails + tail * TENSOR_LINE;
        dot_products(tile->heads, tails, tile->length, dots + tail);
    }
    for (ptrdiff_t head = 0; head < n_heads; head++) {
        ptrdiff_t first_sum = job->first_sums[first_head + head] + first_tail;
        if (n_tails[head] > 0) {
            add_to(cell(&job->sums, first_sum, series, 0), job->sums.strides[0],
                   dots + head * TAILS_IN_BLOCK, n_tails[head]);
        }
    }
}

KERNEL void add_tile(const tensor_job *job, const tensor_tile *tile, ptrdiff_t series) {
    for (ptrdiff_t tail = 0; tail < job->tails.count; tail += TAILS_IN_BLOCK) {
        ptrdiff_t n_tails = smaller(TAILS_IN_BLOCK, job->tails.count - tail);
        fill_products(tile, &job->tails, tail, n_tails, NULL, tile->tails);
        for (ptrdiff_t head = 0; head < job->heads.count; head += HEADS_AT_ONCE) {
            add_heads(job, tile, series, head, tail);
        }
    }
}

KERNEL bool tensor_sums(const tensor_job *job) {
    ptrdiff_t n_atoms = 1 + job->data.n_columns * (job->has_squares ? 2 : 1);
    ptrdiff_t n_tails = smaller(TAILS_IN_BLOCK, job->tails.count);
    ptrdiff_t n_lines =
        n_atoms + 1 + HEADS_AT_ONCE + rounded_up(n_tails, TAILS_AT_ONCE);
    tensor_tile tile = {.atoms = allocate_lines(n_lines, TENSOR_LINE)};
    if (!tile.atoms) {
        return false;
    }
    tile.weights = tile.atoms + n_atoms * TENSOR_LINE;
    tile.heads = tile.weights + TENSOR_LINE;
    tile.tails = tile.heads + HEADS_AT_ONCE * TENSOR_LINE;
    for (ptrdiff_t series = 0; series < job->data.n_series; series++) {
        window whole = {series, 0, job->data.n_rows};
        for (ptrdiff_t row = 0; row < whole.n_rows; row += TENSOR_ROWS) {
            fill_atoms(job, part_of(whole, row, TENSOR_ROWS), &tile);
            add_tile(job, &tile, series);
        }
    }
    free(tile.atoms);
    return true;
}
