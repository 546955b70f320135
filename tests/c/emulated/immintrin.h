/* Stands in for the compiler's header, so that the eight-lane path runs on a CPU without AVX-512.
 * Each intrinsic that the kernels use is written out from its definition. */
#pragma GCC system_header
#include_next <immintrin.h>

#if defined(FS_BUILD_AVX512) && !defined(FS_EMULATED)
#define FS_EMULATED
#define EACH_LANE(result, expression)                                                              \
    result out;                                                                                    \
    for (int k = 0; k < 8; k++)                                                                    \
        out[k] = expression;                                                                       \
    return out

static inline __m512d emulated_max(__m512d a, __m512d b) {
    EACH_LANE(__m512d, a[k] > b[k] ? a[k] : b[k]);
}
static inline __m512d emulated_min(__m512d a, __m512d b) {
    EACH_LANE(__m512d, a[k] < b[k] ? a[k] : b[k]);
}
static inline __m512d emulated_sqrt(__m512d a) { EACH_LANE(__m512d, __builtin_sqrt(a[k])); }
static inline __m512d emulated_fmsub(__m512d a, __m512d b, __m512d c) {
    EACH_LANE(__m512d, __builtin_fma(a[k], b[k], -c[k]));
}
static inline __m512i emulated_multiply(__m512i a, __m512i b) {
    EACH_LANE(__m512i, (unsigned long long)(unsigned)a[k] * (unsigned)b[k]);
}
static inline __m512i emulated_gather(__m512i index, const void *table, int scale) {
    EACH_LANE(__m512i, *(const unsigned long *)((const char *)table + index[k] * scale));
}
static inline __m512d emulated_choose(__m512d no, __mmask8 mask, __m512d yes) {
    EACH_LANE(__m512d, mask >> k & 1 ? yes[k] : no[k]);
}
static inline __mmask8 emulated_signs(__m512i a) {
    __mmask8 signs = 0;
    for (int k = 0; k < 8; k++)
        signs |= (a[k] < 0) << k;
    return signs;
}
static inline void emulated_store_bytes(void *to, __mmask8 mask, __m512i a) {
    for (int k = 0; k < 8; k++)
        if (mask >> k & 1)
            ((unsigned char *)to)[k] = (unsigned char)a[k];
}

#undef _mm512_i64gather_epi64
#define _mm512_max_pd emulated_max
#define _mm512_min_pd emulated_min
#define _mm512_sqrt_pd emulated_sqrt
#define _mm512_fmsub_pd emulated_fmsub
#define _mm512_mul_epu32 emulated_multiply
#define _mm512_i64gather_epi64 emulated_gather
#define _mm512_mask_mov_pd emulated_choose
#define _mm512_movepi64_mask emulated_signs
#define _mm512_mask_cvtepi64_storeu_epi8 emulated_store_bytes
#endif
