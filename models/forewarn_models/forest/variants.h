/* The functions that are compiled twice: for any processor, and by avx2.c for those with AVX2. */
#ifndef FOREWARN_VARIANTS_H
#define FOREWARN_VARIANTS_H

#include "forest.h"

typedef void Insert(Forest *forest, int32_t slot, const double *coordinates);
typedef void Remove(Forest *forest, int32_t slot);
typedef void Probe(const FrozenForest *frozen, const double *points, size_t count, double *scores);

Insert insert_baseline, insert_avx2;
Remove remove_baseline, remove_avx2;
Probe probe_baseline, probe_avx2;

/* Names the variant that is being compiled. */
#ifndef VARIANT
#define VARIANT(name) name##_baseline
#endif

/* Picks the variant for this processor. */
#if defined(__x86_64__) && !defined(FOREST_PORTABLE)
#define HAS_AVX2_VARIANT
#define FASTEST(name) (__builtin_cpu_supports("avx2") ? name##_avx2 : name##_baseline)
#else
#define FASTEST(name) name##_baseline
#endif

#endif
