/* Vectors of floats, as wide as the processor's own, and the operations that C has no sign for.
 *
 * Every operation is exact or correctly rounded, so the choice made here changes no score.
 * Defining FOREST_PORTABLE gives any processor the code for those with no vector instructions.
 */
#ifndef FOREWARN_VECTORS_H
#define FOREWARN_VECTORS_H

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>

#define MAX_LANES 8
#define CACHE_LINE_BYTES 64

#ifdef __AVX2__
#define LANES MAX_LANES
#else
#define LANES 4
#endif

typedef float Vector __attribute__((vector_size(4 * LANES)));
/* The result of comparing vectors: all ones in the lanes where the comparison holds. */
typedef int32_t Mask __attribute__((vector_size(4 * LANES)));

static inline Vector filled_with(float value) { return value - (Vector){0}; }
static inline Vector or_zero(Mask keep, Vector a) { return (Vector)(keep & (Mask)a); }
static inline Vector choose(Mask first, Vector a, Vector b) {
    return (Vector)((first & (Mask)a) | (~first & (Mask)b));
}

#if defined(__AVX2__)
#include <immintrin.h>
static inline Vector larger(Vector a, Vector b) { return _mm256_max_ps(a, b); }
static inline Vector smaller(Vector a, Vector b) { return _mm256_min_ps(a, b); }
static inline bool any(Mask mask) { return _mm256_movemask_ps((Vector)mask); }
#elif defined(__SSE2__) && !defined(FOREST_PORTABLE)
#include <emmintrin.h>
static inline Vector larger(Vector a, Vector b) { return _mm_max_ps(a, b); }
static inline Vector smaller(Vector a, Vector b) { return _mm_min_ps(a, b); }
static inline bool any(Mask mask) { return _mm_movemask_ps((Vector)mask); }
#elif defined(__aarch64__) && !defined(FOREST_PORTABLE)
#include <arm_neon.h>
static inline Vector larger(Vector a, Vector b) { return vmaxq_f32(a, b); }
static inline Vector smaller(Vector a, Vector b) { return vminq_f32(a, b); }
static inline bool any(Mask mask) { return vmaxvq_u32((uint32x4_t)mask); }
#else
static inline Vector larger(Vector a, Vector b) { return choose(a > b, a, b); }
static inline Vector smaller(Vector a, Vector b) { return choose(a < b, a, b); }
static inline bool any(Mask mask) { return mask[0] | mask[1] | mask[2] | mask[3]; }
#endif

/* Allocates an array that starts on a cache line, so that no vector in it lies across two. */
static inline void *allocate_aligned(size_t count, size_t size) {
    if (count > (SIZE_MAX - CACHE_LINE_BYTES) / size) return NULL;
    size_t lines = (count * size + CACHE_LINE_BYTES - 1) / CACHE_LINE_BYTES;
    return aligned_alloc(CACHE_LINE_BYTES, lines * CACHE_LINE_BYTES);
}

#endif
