/* What all compiled loops share. Nothing in C knows Python, PETSc or MPI. */
#ifndef PETSC_MCA_LOOPS_H
#define PETSC_MCA_LOOPS_H

#include <stddef.h>
#include <stdint.h>

/* Each kernel is compiled for several instruction sets, and the loader picks one. Elsewhere, as on
 * ARM, the baseline has the vectors already. -DMCA_ONE_TARGET compiles for the compiler's own alone. */
#if !defined(__x86_64__) || !defined(__GLIBC__) || defined(MCA_ONE_TARGET)
#define KERNEL
#elif defined(__clang__) && __clang_major__ >= 14
#define KERNEL __attribute__((target_clones("avx512f", "avx2", "default")))
#define MCA_CLONED
#elif !defined(__clang__) && __GNUC__ >= 12
#define KERNEL __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#define MCA_CLONED
#elif !defined(__clang__) && __GNUC__ >= 6
#define KERNEL __attribute__((target_clones("avx512f", "avx2", "default")))
#define MCA_CLONED
#else
#define KERNEL
#endif

/* Begins the prototype of a KERNEL that other files call. clang needs the attribute there too, and
 * GCC cannot link with it. clang 14 miscompiles such calls, so they go through a jump instead. */
#if !defined(MCA_CLONED) || !defined(__clang__)
#define CLONED(type, name) type name
#elif __clang_major__ > 14
#define CLONED(type, name) KERNEL type name
#else
#define CLONED(type, name)                                                                         \
    __asm__(".text; .weak " #name "; .hidden " #name "; " #name ": jmp " #name ".ifunc@PLT");      \
    type name
#endif

#define INLINE static inline __attribute__((always_inline))
#define FOR(i, count) for (Index i = 0; i < (count); i++)
#define VECTOR_FOR(i, count) _Pragma("omp simd") FOR(i, count)

typedef ptrdiff_t Index;

/* Independent problems that advance together, which also hides a recurrence's latency. */
#ifndef LANES
#define LANES 8
#endif
typedef double Lanes __attribute__((vector_size(LANES * sizeof(double)), aligned(8), may_alias));

/* Kernels that hold many Lanes in registers take twice as long if each is wider than a register.
 * So their files are compiled for 4 lanes too, and what they export is named for its width. */
enum { MOST_LANES = 8 };
#define PASTE(name, lanes) name##_##lanes
#define WITH_LANES(name, lanes) PASTE(name, lanes)
#define SIZED(name) WITH_LANES(name, LANES)

INLINE Index best_lanes(void) {
#if defined(MCA_CLONED)
    if (__builtin_cpu_supports("avx512f")) return 8;
#endif
    return 4;
}

/* 1 / pivot. A node that touches nothing has a zero pivot, and is left at zero. */
INLINE double invert(double pivot) { return (pivot > 0.0) / (pivot + 1e-300); }

#endif
