#include "base/elementary.h"
#include "meta.h"

/* Lanes past the last replicate repeat it. */
FS_INLINE fs_real load(fs_meta_matrix from, size_t study, size_t first, size_t left) {
    const double *start =
        from.values + (ptrdiff_t)study * from.study_step + (ptrdiff_t)first * from.replicate_step;
    if (from.replicate_step == 1 && left >= FS_LANES)
        return fs_load(start);
    fs_real values = {0};
#pragma GCC unroll 8
    for (size_t lane = 0; lane < FS_LANES; lane++)
        values[lane] = start[(ptrdiff_t)(lane < left ? lane : left - 1) * from.replicate_step];
    return values;
}

void FS_NAME(fs_meta_log_odds_ratios)(const fs_meta_arms *arms, double *effect, double *variance) {
    const fs_meta_arms s = *arms;
    for (size_t study = 0; study < s.k; study++)
        for (size_t i = 0; i < s.count; i += FS_LANES) {
            fs_real a = load(s.events1, study, i, s.count - i), b = s.n1[study] - a;
            fs_real c = load(s.events2, study, i, s.count - i), d = s.n2[study] - c;
            const fs_real added = fs_only((a * b == 0.0) | (c * d == 0.0), fs_splat(0.5));
            a += added, b += added, c += added, d += added;
            fs_store(effect + study * s.stride + i, a * d / (b * c));
            fs_store(variance + study * s.stride + i, 1.0 / a + 1.0 / b + 1.0 / c + 1.0 / d);
        }
    /* A pass of its own, whose shorter chains the processor can overlap. */
    for (size_t study = 0; study < s.k; study++, effect += s.stride)
        for (size_t i = 0; i < s.count; i += FS_LANES)
            fs_store(effect + i, fs_log(fs_load(effect + i)));
}
