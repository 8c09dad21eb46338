/* All kernels, for the LANES and TARGET of the file that includes this one. */
#include "differences.h"
#include "exponential_moments.h"
#include "kernels.h"
#include "labelled_sums.h"
#include "largest_value.h"
#include "logarithms.h"
#include "pair_sums.h"
#include "polynomial.h"
#include "power_sums.h"
#include "shift.h"
#include "sliding_moments.h"
#include "splines.h"
#include "tensor_sums.h"

/* The prefix names other versions of the kernels that arithmetic bounds. */
#define KERNELS_WITH(prefix)                                                           \
    {                                                                                  \
        .power_sums = prefix##power_sums,                                              \
        .labelled_sums = labelled_sums,                                                \
        .shift_powers = prefix##shift_powers,                                          \
        .shift_entries = prefix##shift_entries,                                        \
        .pair_sums = pair_sums,                                                        \
        .scale_differences = scale_differences,                                        \
        .running_sums = running_sums,                                                  \
        .take_arcsinh = prefix##take_arcsinh,                                          \
        .tensor_sums = prefix##tensor_sums,                                            \
        .sliding_moments = sliding_moments,                                            \
        .exponential_moments = exponential_moments,                                    \
        .evaluate_polynomial = evaluate_polynomial,                                    \
        .spline_values = prefix##spline_values,                                        \
        .spline_counts = prefix##spline_counts,                                        \
        .largest_value = largest_value,                                                \
    }

const kernel_table KERNEL_TABLE = KERNELS_WITH();
