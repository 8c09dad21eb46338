/* What the kernels take, and the table through which they are called.
 *
 * The kernels know nothing of Python, and trust their arguments: bind_*.h check them.
 */
#ifndef SKCUMULANT_KERNELS_H
#define SKCUMULANT_KERNELS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The highest power of one column that a kernel sums. */
#define MAX_POWER 8
/* The highest order of exponential windows. */
#define MAX_EXPONENTIAL_POWER 4
/* The numbers that an exponential window carries from row to row. */
#define N_EXPONENTIAL_FIELDS 10
/* The numbers that a window of labelled rows holds before its sums. */
#define N_CELL_FIELDS 3
/* The products of two signals up to degree 4. */
#define N_PAIR_SUMS 15

typedef enum {
    FLOAT64,
    FLOAT32,
    INT8,
    INT16,
    INT32,
    INT64,
    UINT8,
    UINT16,
    UINT32,
    UINT64,
} number_type;

/* Numbers (columns, series, rows) of any type and alignment. Strides are in bytes. */
typedef struct {
    const char *start;
    number_type type;
    ptrdiff_t itemsize;
    ptrdiff_t n_columns, n_series, n_rows;
    ptrdiff_t column_stride, series_stride, row_stride;
} source;

/* Aligned doubles on up to three axes. Strides are in doubles. */
typedef struct {
    double *start;
    ptrdiff_t shape[3];
    ptrdiff_t strides[3];
} grid;

/* Consecutive rows of one series. */
typedef struct {
    ptrdiff_t series, first_row, n_rows;
} window;

typedef struct {
    grid sums;   /* (powers from 0, columns, windows), added to */
    grid centre; /* (columns, windows) */
    source data;
    const source *weights; /* like the data, or NULL */
    const window *windows;
    bool omits_nan;
    bool finds_centre; /* whether the centre is written, and not given */
} power_job;

/* Adjacent integers, which may be of any size: a kernel checks each as it reads it. */
typedef struct {
    int64_t *values;
    ptrdiff_t count;
} label_line;

typedef struct {
    /* (columns, windows, three fields and then the sums from power 0), added to */
    grid cells;
    source data;        /* one series */
    label_line labels;  /* (rows) */
    label_line cursors; /* (columns * labels): the window that is being filled */
    ptrdiff_t n_labels;
    bool omits_nan;
} labelled_job;

typedef struct {
    grid sums;   /* (powers from 0, columns, windows), changed */
    grid offset; /* (columns, windows) */
} shift_job;

typedef struct {
    grid sums;   /* (entries, windows), changed; the windows are adjacent */
    grid offset; /* (windows), adjacent */
    const int64_t *targets, *sources;
    ptrdiff_t count;
} entry_shift_job;

typedef struct {
    grid sums;         /* (N_PAIR_SUMS, windows), written */
    grid centre;       /* (2, windows), written */
    source signals[2]; /* each (1, series, rows) */
    const window *windows;
    bool omits_nan;
} pair_job;

/* In both of these, the last axis of each grid is adjacent in memory. */
typedef struct {
    grid slope, curvature;  /* (series, times), written */
    const grid *level;      /* the same, or NULL */
    grid running;           /* (series, times + 1) */
    grid ends;              /* (series, 2): the first and the last value */
    const int64_t *lengths; /* (series): the times that each has of its own */
    ptrdiff_t scale;
} difference_job;

typedef struct {
    grid running; /* (series, times + 1), written */
    grid values;  /* (series, times) */
} running_job;

/* Products of a few atoms each: row p of the table lists the factors of product p. */
typedef struct {
    const int64_t *table;
    ptrdiff_t count, n_factors;
} product_list;

typedef struct {
    grid sums;   /* (sums, windows), added to */
    grid centre; /* (columns, windows) */
    source data;
    const window *windows;
    const source *weights; /* (1, series, rows), or NULL */
    bool has_squares;      /* whether each column's square is an atom too */
    product_list heads, tails;
    /* For each head: where its sums start, and how many of the first tails it takes. */
    const int64_t *first_sums, *tail_counts;
} tensor_job;

/* In both of these, the windows are adjacent in memory. */
typedef struct {
    grid central;          /* (powers from 0, columns, windows), written */
    source data;           /* one series, whose last rows end the windows */
    const int64_t *starts; /* (windows): the first row of each. They never fall. */
    ptrdiff_t longest;
    bool omits_nan;
} sliding_job;

typedef struct {
    grid central;    /* (powers from 0 to 4, columns, rows), written from 1 on */
    grid weights;    /* (the count and e2 to e4, the first columns, rows), written */
    grid state;      /* (N_EXPONENTIAL_FIELDS, columns), read and then written */
    source data;     /* one series */
    source restarts; /* (1, 1, rows): not zero where a new series starts */
    source decays;   /* (1, 1, rows): what the older weights are multiplied by */
    bool omits_nan;
} exponential_job;

typedef struct {
    grid out;          /* (rows, windows), written; the windows are adjacent */
    grid moments;      /* (sums, sets, windows); the windows are adjacent */
    grid coefficients; /* (terms, choices) */
    /* The subsets that each term multiplies, padded with n_subsets. */
    product_list terms;
    ptrdiff_t n_subsets, n_entries;
    const int64_t *places;           /* (subsets, entries): among the sums */
    const int64_t *sets, *positions; /* (entries): in `moments`, and in `out` */
    /* (entries, 1, windows): the choice of coefficients, plus first_choice; or NULL */
    const source *choices;
    double first_choice;
} polynomial_job;

/* In both of these, the last axis of each grid is adjacent in memory. */
typedef struct {
    grid totals;         /* (rows), written */
    grid slopes, places; /* (columns, rows), written */
    grid knots;          /* (columns, cells + 2) */
    source data;         /* one series */
} spline_job;

typedef struct {
    grid counts;  /* (columns, cells + 2), added to */
    grid places;  /* (columns, rows) */
    grid weights; /* (rows) */
} counting_job;

/* A kernel that returns false has run out of memory. */
typedef struct {
    bool (*power_sums)(const power_job *job);
    bool (*labelled_sums)(const labelled_job *job);
    bool (*shift_powers)(const shift_job *job);
    bool (*shift_entries)(const entry_shift_job *job);
    bool (*pair_sums)(const pair_job *job);
    bool (*scale_differences)(const difference_job *job);
    bool (*running_sums)(const running_job *job);
    bool (*take_arcsinh)(const grid *values);
    bool (*tensor_sums)(const tensor_job *job);
    bool (*sliding_moments)(const sliding_job *job);
    bool (*exponential_moments)(const exponential_job *job);
    bool (*spline_values)(const spline_job *job);
    bool (*spline_counts)(const counting_job *job);
    /* This one returns whether every result is finite. */
    bool (*evaluate_polynomial)(const polynomial_job *job);
    /* The largest modulus that is not NaN, and whether there is any NaN. */
    double (*largest_value)(const source *data, bool *has_nan);
} kernel_table;

extern const kernel_table baseline_kernels;

#if defined(__x86_64__)
#define HAS_AVX2_KERNELS 1
extern const kernel_table avx2_kernels, avx512_kernels;
bool wide_power_sums(const power_job *job);
bool avx512_tensor_sums(const tensor_job *job);
bool avx512_shift_powers(const shift_job *job);
bool avx512_shift_entries(const entry_shift_job *job);
bool avx512_spline_values(const spline_job *job);
bool avx512_spline_counts(const counting_job *job);
bool avx512_take_arcsinh(const grid *values);
#endif

#endif
