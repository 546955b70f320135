#include "observations.h"

#include "base/lanes.h"

void FS_NAME(fs_poisson_add_up)(const fs_poisson_observations *data, int64_t *totals,
                                size_t stride) {
    const fs_poisson_observations d = *data;
    for (size_t row = 0; row < d.size; row++) {
        const int64_t *restrict counts = d.counts + (ptrdiff_t)row * d.stride;
        int64_t *restrict total = totals + (size_t)d.group[row] * stride;
        for (size_t i = 0; i < d.count; i++)
            total[i] += counts[i];
    }
}

FS_INLINE void add_term(fs_int count, fs_real expected, double *statistic) {
    const fs_real residual = fs_to_real(count) - expected;
    fs_store(statistic,
             fs_load(statistic) + fs_only(expected > 0.0, residual * residual / expected));
}

void FS_NAME(fs_poisson_pearson)(const fs_poisson_observations *data, const double *exposure,
                                 const double *rate, size_t stride, double *statistic) {
    const fs_poisson_observations d = *data;
    const size_t whole = d.count - d.count % FS_LANES;
    memset(statistic, 0, stride * sizeof *statistic);
    for (size_t row = 0; row < d.size; row++) {
        const int64_t *counts = d.counts + (ptrdiff_t)row * d.stride;
        const double *rates = rate + (size_t)d.group[row] * stride, size = exposure[row];
        for (size_t i = 0; i < whole; i += FS_LANES)
            add_term(*(const fs_int *)(counts + i), fs_load(rates + i) * size, statistic + i);
        if (whole < d.count) {
            /* Lanes past the last replicate repeat it. */
            fs_int part = {0};
#pragma GCC unroll 8
            for (size_t lane = 0; lane < FS_LANES; lane++)
                part[lane] = counts[whole + lane < d.count ? whole + lane : d.count - 1];
            add_term(part, fs_load(rates + whole) * size, statistic + whole);
        }
    }
}
