/* The kernels for x86 processors with AVX2 and fused multiply-add. */
#include "kernels.h"

#ifdef HAS_AVX2_KERNELS
#define LANES 4
#define TARGET __attribute__((target("avx2,fma")))
#define KERNEL_TABLE avx2_kernels

#include "table.h"

/* Below so many rows, the end of a window costs more than wide vectors save. */
#define LONG_WINDOW 512

/* Takes vectors of twice the lanes, if the data fills them. */
KERNEL bool avx512_power_sums(const power_job *job) {
    const source *data = &job->data;
    bool is_across =
        is_row_major(data) && shares_weights(job) && data->n_columns >= LANES;
    if (is_across && data->n_columns >= 2 * LANES) {
        return wide_power_sums(job);
    }
    bool has_long_window = false;
    for (ptrdiff_t at = 0; at < job->sums.shape[2]; at++) {
        has_long_window |= job->windows[at].n_rows >= LONG_WINDOW;
    }
    bool is_dense = data->row_stride == data->n_columns * data->column_stride;
    bool is_filled = has_long_window && (is_dense || !is_across);
    return is_filled ? wide_power_sums(job) : power_sums(job);
}

const kernel_table avx512_kernels = KERNELS_WITH(avx512_);
#endif
