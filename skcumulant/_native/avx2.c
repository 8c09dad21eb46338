/* The kernels for x86 processors with AVX2 and fused multiply-add. */
#include "kernels.h"

#ifdef HAS_AVX2_KERNELS
#define LANES 4
#define TARGET __attribute__((target("avx2,fma")))
#define KERNEL_TABLE avx2_kernels

#include "table.h"

const kernel_table avx512_kernels = KERNELS_WITH(avx512_tensor_sums);
#endif
