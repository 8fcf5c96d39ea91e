/* What the kernels need of OpenMP, and its serial equivalent for builds without it. */
#ifndef RQS_OPENMP_H
#define RQS_OPENMP_H

#ifdef _OPENMP
#include <omp.h>
#define RQS_OPENMP 1
#define rqs_max_threads() omp_get_max_threads()
#define rqs_clock() omp_get_wtime()
#else
#define RQS_OPENMP 0
#define rqs_max_threads() 1
#define rqs_clock() 0.0
#endif

#ifdef _MSC_VER
#define RQS_THREAD_LOCAL __declspec(thread)
#else
#define RQS_THREAD_LOCAL _Thread_local
#endif

#endif
