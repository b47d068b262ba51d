/* Elementary functions of a float, within about 2e-7 of the true value or of its size.
 *
 * They have no branch and no table, so the compiler can vectorise a loop that calls them. Unlike
 * the C library's, they give the same bits on every platform.
 */
#ifndef FOREWARN_ELEMENTARY_H
#define FOREWARN_ELEMENTARY_H

#include "kernel.h"

#define LN_2 0.69314718f
#define MANTISSA_BITS 23

typedef union {
    float value;
    int32_t bits;
} FloatBits;

static inline float smaller(float a, float b) { return a < b ? a : b; }
static inline float larger(float a, float b) { return a > b ? a : b; }

/* Sizes compare as their bits do. Comparing floats would tempt the compiler to branch. */
static inline float size_up_to(float x, float bound) {
    FloatBits size = {fabsf(x)}, limit = {bound};
    size.bits = size.bits < limit.bits ? size.bits : limit.bits;
    return size.value;
}

static inline float clip(float x, float bound) { return copysignf(size_up_to(x, bound), x); }

/* For a positive x. It is split into a power of 2 and a factor near 1, which has a short series. */
static inline float logarithm(float x) {
    FloatBits factor = {x}, root_of_half = {0.70710678f};
    int32_t power = (factor.bits - root_of_half.bits) >> MANTISSA_BITS;
    factor.bits -= power * (1 << MANTISSA_BITS);
    float z = (factor.value - 1) / (factor.value + 1), zz = z * z;
    return power * LN_2 + z * (2 + zz * (2.f / 3 + zz * (2.f / 5 + zz * (2.f / 7))));
}

/* For x from 0 to 80. It is split into a multiple of ln 2 and a rest, which has a short series. */
static inline float exponential(float x) {
    int32_t power = (int32_t)(x * (1 / LN_2) + 0.5f);
    float r = x - power * LN_2;
    float higher_terms = 1.f / 6 + r * (1.f / 24 + r * (1.f / 120 + r * (1.f / 720)));
    FloatBits result = {1 + r * (1 + r * (1.f / 2 + r * higher_terms))};
    result.bits += power << MANTISSA_BITS;
    return result.value;
}

static inline float hyperbolic_tangent(float x) {
    float size = size_up_to(x, 10); /* beyond this, the result rounds to 1 */
    return copysignf(1 - 2 / (exponential(2 * size) + 1), x);
}

static inline float arcsinh(float x) {
    float size = size_up_to(x, 1e18f); /* so that its square is finite */
    return copysignf(logarithm(size + sqrtf(size * size + 1)), x);
}

#endif
