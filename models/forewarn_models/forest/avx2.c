/* The code that works on vectors, compiled again for x86-64 processors with AVX2. */
#define VARIANT(name) name##_avx2
#include "variants.h"

#ifdef HAS_AVX2_VARIANT
#pragma GCC target("avx2")
#include "probing.c"
#include "updating.c"
#endif
