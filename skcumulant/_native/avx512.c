/* The kernels that arithmetic bounds, and not memory, for processors with AVX-512. */
#include "kernels.h"

#ifdef HAS_AVX2_KERNELS
#define LANES 8
#if defined(_WIN32) && __clang_major__ >= 18 && __clang_major__ < 22
/* ziglang turns the widest registers off, and these versions keep them so. */
#define TARGET __attribute__((target("avx512f,evex512,fma")))
#else
#define TARGET __attribute__((target("avx512f,fma")))
#endif

#include "power_sums.h"
#include "shift.h"
#include "splines.h"
#include "tensor_sums.h"

TARGET bool wide_power_sums(const power_job *job) {
    return power_sums(job);
}

TARGET bool avx512_shift_powers(const shift_job *job) {
    return shift_powers(job);
}

TARGET bool avx512_shift_entries(const entry_shift_job *job) {
    return shift_entries(job);
}

TARGET bool avx512_spline_values(const spline_job *job) {
    return spline_values(job);
}

TARGET bool avx512_spline_counts(const counting_job *job) {
    return spline_counts(job);
}

TARGET bool avx512_take_arcsinh(const grid *values) {
    return take_arcsinh(values);
}

TARGET bool avx512_tensor_sums(const tensor_job *job) {
    return tensor_sums(job);
}
#endif
