/* The kernels for any processor. Two doubles fill a register of SSE2 or NEON. */
#define LANES 2
#define TARGET
#define KERNEL_TABLE baseline_kernels

#include "table.h"
