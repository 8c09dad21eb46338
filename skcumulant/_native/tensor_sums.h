/* The sums of a symmetric tensor, as dot products over the rows.
 *
 * The atoms are 1, each centred column and perhaps its square. Every sum is that of a
 * head times a tail, both products of a few atoms. A tile of rows is taken at a time;
 * within it a block of tails stays in the second-level cache, and a few heads in the
 * first, as the panels of a matrix product do (Goto and van de Geijn, ACM TOMS 34,
 * 2008).
 *
 * A panel holds a few products, interleaved vector by vector. The first dot products
 * that need it also write it: a pass for that alone would only wait for the cache.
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

typedef struct {
    /* Lines of TENSOR_LINE doubles, of which the first `length` are in use. */
    double *atoms, *weights, *partial_heads, *partial_tails;
    ptrdiff_t length;
    /* One panel of heads, and the panels of a block of tails. */
    double *heads, *tails;
    ptrdiff_t n_tails_written;
} tensor_tile;

/* Two lines whose product is a head or a tail. */
typedef struct {
    const double *first, *second;
} line_pair;

/* Where a panel lies and, if it is not written yet, the factors of its products. */
typedef struct {
    double *values;
    const line_pair *factors;
} panel;

/* Rows beyond the data, and those of weight zero, are zero in every atom. */
KERNEL void fill_atoms(const tensor_job *job, ptrdiff_t at, window rows,
                       tensor_tile *tile) {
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
        vector centre = broadcast(*cell(&job->centre, column, at, 0));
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

/* Reduces `count` products of a list, each times any weights, to two factors. Those of
 * more factors take a line of `partial`. Products beyond the list repeat its last. */
INLINE void find_factors(const tensor_tile *tile, const product_list *list,
                         ptrdiff_t first, ptrdiff_t count, const double *weights,
                         double *partial, line_pair *out) {
    const double *ones = tile->atoms;
    for (ptrdiff_t at = 0; at < count; at++, partial += TENSOR_LINE) {
        ptrdiff_t product = smaller(first + at, list->count - 1);
        const int64_t *atoms = list->table + product * list->n_factors;
        line_pair pair = {tile->atoms + atoms[0] * TENSOR_LINE, weights};
        for (ptrdiff_t slot = 1; slot < list->n_factors; slot++) {
            if (pair.second) {
                multiply_lines(partial, pair.first, pair.second, tile->length);
                pair.first = partial;
            }
            pair.second = tile->atoms + atoms[slot] * TENSOR_LINE;
        }
        out[at] = (line_pair){pair.first, pair.second ? pair.second : ones};
    }
}

/* Returns some rows of one of a panel's `width` products. */
INLINE vector panel_value(panel products, int width, int at, ptrdiff_t row) {
    double *address = products.values + row * width + at * LANES;
    if (!products.factors) {
        return load(address);
    }
    line_pair pair = products.factors[at];
    vector value = load(pair.first + row) * load(pair.second + row);
    store(address, value);
    return value;
}

/* Writes the dot products of the heads with the first `n_tails` of a panel, to
 * (heads, TAILS_IN_BLOCK). */
INLINE void dot_products(panel heads, panel tails, int n_tails, ptrdiff_t length,
                         double *out) {
    vector sums[HEADS_AT_ONCE][TAILS_AT_ONCE] = {{{0}}};
    for (ptrdiff_t row = 0; row < length; row += LANES) {
        vector left[HEADS_AT_ONCE];
        for (int head = 0; head < HEADS_AT_ONCE; head++) {
            left[head] = panel_value(heads, HEADS_AT_ONCE, head, row);
        }
        for (int tail = 0; tail < n_tails; tail++) {
            vector right = panel_value(tails, TAILS_AT_ONCE, tail, row);
            KEEP_IN_REGISTER(right);
            for (int head = 0; head < HEADS_AT_ONCE; head++) {
                sums[head][tail] += left[head] * right;
            }
        }
    }
    for (int head = 0; head < HEADS_AT_ONCE; head++) {
        for (int tail = 0; tail < n_tails; tail += LANES) {
            store(out + head * TAILS_IN_BLOCK + tail, lane_sums(&sums[head][tail]));
        }
    }
}

/* Picks the loop that is compiled for just so many tails. */
INLINE void dot_some_tails(panel heads, panel tails, ptrdiff_t n_tails,
                           ptrdiff_t length, double *out) {
#pragma GCC unroll 8
    for (int width = 1; width <= TAILS_AT_ONCE; width++) {
        if (width == n_tails) {
            dot_products(heads, tails, width, length, out);
        }
    }
}

/* Writes the dot products of a few heads with the first `n_tails` of a block. */
INLINE void dot_with_block(const tensor_job *job, tensor_tile *tile,
                           ptrdiff_t first_head, ptrdiff_t first_tail,
                           ptrdiff_t n_tails, double *out) {
    ptrdiff_t length = tile->length;
    line_pair head_factors[HEADS_AT_ONCE], tail_factors[TAILS_AT_ONCE];
    const double *weights = job->weights ? tile->weights : NULL;
    find_factors(tile, &job->heads, first_head, HEADS_AT_ONCE, weights,
                 tile->partial_heads, head_factors);
    panel new_heads = {tile->heads, head_factors};
    panel written_heads = {tile->heads, NULL};
    for (ptrdiff_t tail = 0; tail < n_tails; tail += TAILS_AT_ONCE) {
        panel tails = {tile->tails + tail * length, NULL};
        ptrdiff_t n_needed = smaller(TAILS_AT_ONCE, n_tails - tail);
        if (tail == tile->n_tails_written) {
            find_factors(tile, &job->tails, first_tail + tail, TAILS_AT_ONCE, NULL,
                         tile->partial_tails, tail_factors);
            tails.factors = tail_factors;
            dot_products(new_heads, tails, TAILS_AT_ONCE, length, out + tail);
            tile->n_tails_written += TAILS_AT_ONCE;
        } else if (tail == 0) {
            dot_some_tails(new_heads, tails, n_needed, length, out);
        } else {
            dot_some_tails(written_heads, tails, n_needed, length, out + tail);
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
KERNEL void add_heads(const tensor_job *job, tensor_tile *tile, ptrdiff_t at,
                      ptrdiff_t first_head, ptrdiff_t first_tail) {
    ptrdiff_t n_heads = smaller(HEADS_AT_ONCE, job->heads.count - first_head);
    ptrdiff_t n_tails[HEADS_AT_ONCE] = {0};
    ptrdiff_t most = 0;
    for (ptrdiff_t head = 0; head < n_heads; head++) {
        ptrdiff_t n_left = job->tail_counts[first_head + head] - first_tail;
        n_tails[head] = smaller(TAILS_IN_BLOCK, n_left);
        most = n_tails[head] > most ? n_tails[head] : most;
    }
    if (most <= 0) {
        return;
    }
    double dots[HEADS_AT_ONCE * TAILS_IN_BLOCK];
    dot_with_block(job, tile, first_head, first_tail, most, dots);
    for (ptrdiff_t head = 0; head < n_heads; head++) {
        ptrdiff_t first_sum = job->first_sums[first_head + head] + first_tail;
        if (n_tails[head] > 0) {
            add_to(cell(&job->sums, first_sum, at, 0), job->sums.strides[0],
                   dots + head * TAILS_IN_BLOCK, n_tails[head]);
        }
    }
}

KERNEL void add_tile(const tensor_job *job, tensor_tile *tile, ptrdiff_t at) {
    for (ptrdiff_t tail = 0; tail < job->tails.count; tail += TAILS_IN_BLOCK) {
        tile->n_tails_written = 0;
        for (ptrdiff_t head = 0; head < job->heads.count; head += HEADS_AT_ONCE) {
            add_heads(job, tile, at, head, tail);
        }
    }
}

KERNEL bool tensor_sums(const tensor_job *job) {
    ptrdiff_t n_atoms = 1 + job->data.n_columns * (job->has_squares ? 2 : 1);
    ptrdiff_t n_tails = smaller(TAILS_IN_BLOCK, job->tails.count);
    ptrdiff_t n_partial = HEADS_AT_ONCE + TAILS_AT_ONCE;
    ptrdiff_t n_in_panels = HEADS_AT_ONCE + rounded_up(n_tails, TAILS_AT_ONCE);
    ptrdiff_t n_lines = n_atoms + 1 + n_partial + n_in_panels;
    tensor_tile tile = {.atoms = allocate_lines(n_lines, TENSOR_LINE)};
    if (!tile.atoms) {
        return false;
    }
    tile.weights = tile.atoms + n_atoms * TENSOR_LINE;
    tile.partial_heads = tile.weights + TENSOR_LINE;
    tile.partial_tails = tile.partial_heads + HEADS_AT_ONCE * TENSOR_LINE;
    tile.heads = tile.partial_tails + TAILS_AT_ONCE * TENSOR_LINE;
    tile.tails = tile.heads + HEADS_AT_ONCE * TENSOR_LINE;
    for (ptrdiff_t at = 0; at < job->sums.shape[1]; at++) {
        window whole = job->windows[at];
        for (ptrdiff_t row = 0; row < whole.n_rows; row += TENSOR_ROWS) {
            fill_atoms(job, at, part_of(whole, row, TENSOR_ROWS), &tile);
            add_tile(job, &tile, at);
        }
    }
    free_lines(tile.atoms);
    return true;
}
