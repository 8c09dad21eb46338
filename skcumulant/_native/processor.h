/* Which vector instructions the processor has, and the system saves the registers of.
 *
 * This asks the processor itself (Intel's Software Developer's Manual, volume 1,
 * sections 14.3 and 15.2). The compilers' own test needs a constructor in their runtime
 * library, which a module for Windows does not run.
 */
#ifndef SKCUMULANT_PROCESSOR_H
#define SKCUMULANT_PROCESSOR_H

#include "kernels.h"

#ifdef HAS_AVX2_KERNELS
#include <cpuid.h>
#include <stdatomic.h>

/* The bits of XCR0 that stand for the registers of each. */
#define AVX_REGISTERS 0x06u
#define AVX512_REGISTERS 0xe6u

typedef enum { NOT_ASKED, NO_VECTORS, AVX2_VECTORS, AVX512_VECTORS } vector_level;

static bool has_all(unsigned int bits, unsigned int wanted) {
    return (bits & wanted) == wanted;
}

static vector_level ask_processor(void) {
    unsigned int eax, ebx, ecx, edx;
    if (!__get_cpuid(1, &eax, &ebx, &ecx, &edx) ||
        !has_all(ecx, bit_OSXSAVE | bit_AVX | bit_FMA)) {
        return NO_VECTORS;
    }
    unsigned int saved_registers;
    __asm__ volatile("xgetbv" : "=a"(saved_registers), "=d"(edx) : "c"(0));
    if (!__get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) || !has_all(ebx, bit_AVX2) ||
        !has_all(saved_registers, AVX_REGISTERS)) {
        return NO_VECTORS;
    }
    if (has_all(ebx, bit_AVX512F) && has_all(saved_registers, AVX512_REGISTERS)) {
        return AVX512_VECTORS;
    }
    return AVX2_VECTORS;
}

/* Asks only once: in a virtual machine, that takes longer than a small kernel. */
static vector_level widest_vectors(void) {
    static atomic_int known = NOT_ASKED;
    if (known == NOT_ASKED) {
        known = ask_processor();
    }
    return (vector_level)known;
}

static bool runs_avx2(void) {
    return widest_vectors() >= AVX2_VECTORS;
}

static bool runs_avx512(void) {
    return widest_vectors() >= AVX512_VECTORS;
}
#else
static bool runs_avx2(void) {
    return false;
}

static bool runs_avx512(void) {
    return false;
}
#endif

#endif
