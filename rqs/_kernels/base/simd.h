/* The innermost dense loops, on four numbers at a time, and the choice among their versions.
 *
 * Below an order of some hundreds, LAPACK spends much of its time on calls, and its threads and
 * locks would compete with those of a stack. Matrices here are stored by rows of length ld, a
 * multiple of 4, and are padded to a multiple of 4 rows, so that no loop has a remainder.
 *
 * The loops use the vector types of GCC and Clang; other compilers get one number at a time. On
 * x86-64 they are compiled twice, and the copy with AVX and FMA is chosen at load time if the
 * processor has those. `target_clones` would do that too, but only where the loader has ifunc,
 * which excludes macOS, Windows and musl.
 */
#include <math.h>
#include <stddef.h>
#include <string.h>

#define PADDED(n) (((n) + 3) & ~(ptrdiff_t)3)
enum { RQS_SECTIONS = 16 };

#if (defined(__GNUC__) || defined(__clang__)) && !defined(RQS_SCALAR)
#define RQS_LANES 4
typedef double vec __attribute__((vector_size(32), aligned(8), may_alias));
typedef long long bits __attribute__((vector_size(32)));
#define ABS(v) ((vec)((bits)(v) & 0x7fffffffffffffffLL))
#define MIN(a, b) ((vec)(((bits)(a) & (bits)((a) < (b))) | ((bits)(b) & ~(bits)((a) < (b)))))
#define SUM(v) (((v)[0] + (v)[2]) + ((v)[1] + (v)[3]))
#else
#define RQS_LANES 1
typedef double vec;
#define ABS(v) fabs(v)
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define SUM(v) (v)
#endif
#define LANES RQS_LANES
#define AT(p) (*(vec*)(p))

/* On Windows, GCC does not align the stack for AVX. */
#if LANES > 1 && defined(__x86_64__) && (defined(__clang__) || !defined(_WIN32))
#include <cpuid.h>

#define KERNEL static
#define NAME(name) name##_baseline
#include "simd_loops.h"
#define KERNEL __attribute__((target("avx,fma"))) static
#define NAME(name) name##_fma
#include "simd_loops.h"

#define EACH_LOOP(X) \
    X(rqs_dot) X(rqs_dot_and_abs) X(rqs_axpy) X(rqs_axpy_and_abs) X(rqs_capped_sum) \
    X(rqs_cholesky) X(rqs_tridiagonalize) X(rqs_count_indefinite) X(rqs_difference) \
    X(rqs_normal_equations)
#define DECLARE(name) static __typeof__(name##_baseline)* name = name##_baseline;
#define USE_FMA(name) name = name##_fma;
EACH_LOOP(DECLARE)

__attribute__((constructor)) static void rqs_choose_loops(void) {
    unsigned a, b, c, d, needed = bit_AVX | bit_FMA | bit_OSXSAVE;
    if (!__get_cpuid(1, &a, &b, &c, &d) || (c & needed) != needed) return;
    /* Bits 1 and 2 say that the operating system saves the wide registers. */
    __asm__ volatile("xgetbv" : "=a"(a), "=d"(d) : "c"(0));
    if ((a & 6) != 6) return;
    EACH_LOOP(USE_FMA)
}

#undef EACH_LOOP
#undef DECLARE
#undef USE_FMA
#else
#define KERNEL static
#define NAME(name) name
#include "simd_loops.h"
#endif

#undef LANES
#undef ABS
#undef MIN
#undef SUM
#undef AT
