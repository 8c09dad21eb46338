/* Logarithms of whole vectors. The C library takes one number at a time.
 *
 * With x = 2^k m and m within a factor of sqrt(2) of 1, log(x) = k log(2) + 2
 * artanh(t), where t = (m - 1) / (m + 1). The series of artanh gains 5 bits with each
 * term.
 */
#ifndef SKCUMULANT_LOGARITHMS_H
#define SKCUMULANT_LOGARITHMS_H

#include "reading.h"

#define LOG_2 0.6931471805599453
#define ROOT_OF_HALF_BITS 0x3fe6a09e667f3bcd
#define MANTISSA_BITS 52
/* From here on, sqrt(1 + x^2) is x in every digit. */
#define LARGE_BESIDE_ONE 1e10
/* Values at once in arcsinh. They stay in the first-level cache between its loops. */
#define ARCSINH_TILE 512

typedef uint64_t lane_bits __attribute__((vector_size(8 * LANES)));

typedef struct {
    vector exponent, mantissa; /* k and m */
} binary_form;

/* Takes numbers from 1 up. */
INLINE binary_form in_binary_form(vector x) {
    lane_bits k = ((lane_bits)x - ROOT_OF_HALF_BITS) >> MANTISSA_BITS;
    return (binary_form){
        /* Small integers in the mantissa of 2^52 are read back by subtracting it. */
        .exponent = (vector)(k | (lane_bits)broadcast(0x1p52)) - 0x1p52,
        .mantissa = (vector)((lane_bits)x - (k << MANTISSA_BITS)),
    };
}

/* Returns 2 t (1 + t^2 / 3 + t^4 / 5 + ...), up to an odd power of t. It takes 2 t,
 * since t itself may underflow. */
INLINE vector twice_artanh(vector twice_t, int last_power) {
    vector square = 0.25 * twice_t * twice_t;
    vector series = broadcast(1.0 / last_power);
#pragma GCC unroll 16
    for (int power = last_power - 2; power > 0; power -= 2) {
        series = series * square + 1.0 / power;
    }
    return twice_t * series;
}

/* The logarithm of numbers from 1 up, to 2e-11. */
INLINE vector logarithm(vector x) {
    binary_form form = in_binary_form(x);
    vector twice_t = 2 * (form.mantissa - 1) / (form.mantissa + 1);
    return form.exponent * LOG_2 + twice_artanh(twice_t, 11);
}

/* arcsinh(x) = log(x + h) with h = sqrt(1 + x^2), to rounding, for |x| below 2^1022. */
INLINE void arcsinh_of_tile(double *values, ptrdiff_t count) {
    double exponents[ARCSINH_TILE], ratios[ARCSINH_TILE];
    for (ptrdiff_t at = 0; at < count; at += LANES) {
        vector size = absolute(load_lanes(values + at, 1, smaller(LANES, count - at)));
        vector hypotenuse = choose((lane_mask)(size < LARGE_BESIDE_ONE),
                                   square_root(1 + size * size), size);
        binary_form form = in_binary_form(size + hypotenuse);
        /* With k = 0, m - 1 would cancel. There the same t is x / (1 + h). */
        lane_mask is_small = (lane_mask)(form.exponent == 0);
        vector above = choose(is_small, size, form.mantissa - 1);
        vector below = choose(is_small, hypotenuse, form.mantissa) + 1;
        store(ratios + at, 2 * above / below);
        /* This passes NaN and infinity on. */
        store(exponents + at,
              choose((lane_mask)(size < 0x1p1022), form.exponent, size));
    }
    for (ptrdiff_t at = 0; at < count; at += LANES) {
        ptrdiff_t n_lanes = smaller(LANES, count - at);
        vector size =
            load(exponents + at) * LOG_2 + twice_artanh(load(ratios + at), 19);
        lane_mask sign = (lane_mask)load_lanes(values + at, 1, n_lanes) & INT64_MIN;
        store_lanes(values + at, 1, n_lanes, (vector)((lane_mask)size | sign));
    }
}

KERNEL bool take_arcsinh(const grid *values) {
    for (ptrdiff_t line = 0; line < values->shape[0]; line++) {
        for (ptrdiff_t at = 0; at < values->shape[1]; at += ARCSINH_TILE) {
            ptrdiff_t count = smaller(ARCSINH_TILE, values->shape[1] - at);
            arcsinh_of_tile(cell(values, line, at, 0), count);
        }
    }
    return true;
}

#endif
