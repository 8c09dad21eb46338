/* The one kernel that arithmetic bounds, and not memory, for processors with AVX-512.
 */
#include "kernels.h"

#ifdef HAS_AVX2_KERNELS
#define LANES 8
#define TARGET __attribute__((target("avx512f,fma")))

#include "tensor_sums.h"

TARGET bool avx512_tensor_sums(const tensor_job *job) {
    return tensor_sums(job);
}
#endif
