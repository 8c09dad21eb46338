/* A vector of LANES doubles, which the compiler maps to the processor's registers. */
#ifndef SKCUMULANT_VECTOR_H
#define SKCUMULANT_VECTOR_H

#include <stdlib.h>
#include <string.h>
#ifdef _WIN32
#include <malloc.h>
#endif

#include "kernels.h"

/* Inlining lets a constant argument, such as a degree, unroll a function's loops. */
#define INLINE static inline __attribute__((always_inline)) TARGET
#define KERNEL static TARGET

/* Stops x86 compilers from loading a value anew for each of its uses. */
#if defined(__x86_64__)
#define KEEP_IN_REGISTER(value) __asm__("" : "+v"(value))
#else
#define KEEP_IN_REGISTER(value) (void)(value)
#endif

#define CACHE_LINE 64
#define DOUBLE_SIZE ((ptrdiff_t)sizeof(double))

typedef double vector __attribute__((vector_size(8 * LANES)));
/* What comparing vectors gives: all bits set in the lanes where it holds. */
typedef int64_t lane_mask __attribute__((vector_size(8 * LANES)));
typedef int32_t lane_indices __attribute__((vector_size(4 * LANES)));

INLINE ptrdiff_t smaller(ptrdiff_t first, ptrdiff_t second) {
    return first < second ? first : second;
}

/* Windows' labs takes only 32 bits. */
INLINE ptrdiff_t magnitude(ptrdiff_t number) {
    return number < 0 ? -number : number;
}

INLINE ptrdiff_t rounded_up(ptrdiff_t count, ptrdiff_t unit) {
    return (count + unit - 1) / unit * unit;
}

/* The address need not be aligned. */
INLINE vector load(const void *address) {
    vector values;
    memcpy(&values, address, sizeof values);
    return values;
}

INLINE void store(double *address, vector values) {
    memcpy(address, &values, sizeof values);
}

INLINE vector broadcast(double value) {
#if LANES == 8
    return (vector){value, value, value, value, value, value, value, value};
#elif LANES == 4
    return (vector){value, value, value, value};
#else
    return (vector){value, value};
#endif
}

/* Returns `count` doubles, at most LANES, that lie `stride` apart, and zeros after
 * them. */
INLINE vector load_lanes(const double *first, ptrdiff_t stride, ptrdiff_t count) {
    if (stride == 1 && count == LANES) {
        return load(first);
    }
    vector values = {0};
    for (int lane = 0; lane < LANES; lane++) {
        values[lane] = lane < count ? first[lane * stride] : 0;
    }
    return values;
}

INLINE void store_lanes(double *first, ptrdiff_t stride, ptrdiff_t count,
                        vector values) {
    if (stride == 1 && count == LANES) {
        store(first, values);
        return;
    }
    for (int lane = 0; lane < LANES && lane < count; lane++) {
        first[lane * stride] = values[lane];
    }
}

/* Zeroes the other lanes, even if they hold NaN. */
INLINE vector keep_where(lane_mask is_kept, vector values) {
    return (vector)(is_kept & (lane_mask)values);
}

INLINE vector choose(lane_mask is_first, vector first, vector second) {
    return (vector)((is_first & (lane_mask)first) | (~is_first & (lane_mask)second));
}

INLINE vector absolute(vector values) {
    return (vector)((lane_mask)values & INT64_MAX);
}

INLINE vector square_root(vector values) {
    vector roots = {0};
    for (int lane = 0; lane < LANES; lane++) {
        roots[lane] = __builtin_sqrt(values[lane]);
    }
    return roots;
}

#if LANES == 8
INLINE double lane_sum(vector values) {
    double low = (values[0] + values[1]) + (values[2] + values[3]);
    double high = (values[4] + values[5]) + (values[6] + values[7]);
    return low + high;
}

/* Returns the sums of neighbouring lanes: those of `a`, and then those of `b`. */
INLINE vector pair_up(vector a, vector b) {
    return (vector){a[0], a[2], a[4], a[6], b[0], b[2], b[4], b[6]} +
           (vector){a[1], a[3], a[5], a[7], b[1], b[3], b[5], b[7]};
}

INLINE vector lane_sums(const vector *each) {
    vector low = pair_up(pair_up(each[0], each[1]), pair_up(each[2], each[3]));
    vector high = pair_up(pair_up(each[4], each[5]), pair_up(each[6], each[7]));
    return pair_up(low, high);
}
#else
INLINE double lane_sum(vector values) {
#if LANES == 4
    return (values[0] + values[1]) + (values[2] + values[3]);
#else
    return values[0] + values[1];
#endif
}

/* Returns the lane sum of each of LANES vectors, with fewer shuffles than one by one.
 */
INLINE vector lane_sums(const vector *each) {
#if LANES == 4
    vector a = each[0], b = each[1], c = each[2], d = each[3];
    vector ab = (vector){a[0], b[0], a[2], b[2]} + (vector){a[1], b[1], a[3], b[3]};
    vector cd = (vector){c[0], d[0], c[2], d[2]} + (vector){c[1], d[1], c[3], d[3]};
    vector low = {ab[0], ab[1], cd[0], cd[1]};
    vector high = {ab[2], ab[3], cd[2], cd[3]};
    return low + high;
#else
    return (vector){each[0][0], each[1][0]} + (vector){each[0][1], each[1][1]};
#endif
}

/* Writes lane i of vector j to lane j of vector i. */
INLINE void transpose(const vector *in, vector *out) {
#if LANES == 4
    vector a = in[0], b = in[1], c = in[2], d = in[3];
    vector even_ab = {a[0], b[0], a[2], b[2]}, odd_ab = {a[1], b[1], a[3], b[3]};
    vector even_cd = {c[0], d[0], c[2], d[2]}, odd_cd = {c[1], d[1], c[3], d[3]};
    out[0] = (vector){even_ab[0], even_ab[1], even_cd[0], even_cd[1]};
    out[1] = (vector){odd_ab[0], odd_ab[1], odd_cd[0], odd_cd[1]};
    out[2] = (vector){even_ab[2], even_ab[3], even_cd[2], even_cd[3]};
    out[3] = (vector){odd_ab[2], odd_ab[3], odd_cd[2], odd_cd[3]};
#else
    out[0] = (vector){in[0][0], in[1][0]};
    out[1] = (vector){in[0][1], in[1][1]};
#endif
}
#endif

/* A hint that never faults, so the address may lie outside any buffer. It aims at the
 * second-level cache, which can await more lines at once than the first. */
INLINE void prefetch(const void *address, ptrdiff_t ahead) {
    __builtin_prefetch((const void *)((uintptr_t)address + (uintptr_t)ahead), 0, 2);
}

/* Returns zeroed doubles (n_lines, length) that start at a cache line, or NULL. */
INLINE double *allocate_lines(ptrdiff_t n_lines, ptrdiff_t length) {
    if (length > 0 && n_lines > PTRDIFF_MAX / 2 / DOUBLE_SIZE / length) {
        return NULL;
    }
    size_t n_bytes = rounded_up(n_lines * length * DOUBLE_SIZE + 1, CACHE_LINE);
#ifdef _WIN32
    double *lines = _aligned_malloc(n_bytes, CACHE_LINE);
#else
    double *lines = aligned_alloc(CACHE_LINE, n_bytes);
#endif
    if (lines) {
        memset(lines, 0, n_bytes);
    }
    return lines;
}

INLINE void free_lines(double *lines) {
#ifdef _WIN32
    _aligned_free(lines);
#else
    free(lines);
#endif
}

INLINE double *cell(const grid *values, ptrdiff_t i, ptrdiff_t j, ptrdiff_t k) {
    const ptrdiff_t *strides = values->strides;
    return values->start + i * strides[0] + j * strides[1] + k * strides[2];
}

#endif
