#include "patterns.h"

#include "base/saddle.h"

/* With fewer units than this, a table of tail counts would save little and take much room. */
#define FEWEST_TABLED_UNITS 4

fs_pattern *FS_NAME(fs_patterns_lay_out)(const fs_grouping *groups, fs_kept kept, fs_arena *work) {
    const size_t K = groups->categories;
    fs_pattern *patterns = FS_TAKE(work, fs_pattern, groups->patterns);
    for (size_t g = 0; g < groups->patterns; g++) {
        fs_pattern pattern = {.units = (size_t)(groups->starts[g + 1] - groups->starts[g])};
        pattern.totals = FS_TAKE(work, fs_real, K + 2);
        if (pattern.units == 1)
            pattern.y = pattern.totals;
        else if (kept != FS_KEEP_TOTALS)
            pattern.y = FS_TAKE(work, fs_real, pattern.units * (K + 1));
        if (kept == FS_KEEP_TAILS && pattern.units >= FEWEST_TABLED_UNITS) {
            pattern.tails = FS_TAKE(work, fs_real, (K + 1) * FS_DEPTH);
            pattern.depth = FS_TAKE(work, uint8_t, K + 1);
        }
        if (patterns)
            patterns[g] = pattern;
    }
    return patterns;
}

FS_INLINE fs_real load_count(const int64_t *from, bool whole, const fs_count_block *data,
                             size_t left) {
    if (whole) {
        /* A block has too many rows for the processor to follow them by itself. */
        __builtin_prefetch((const void *)((uintptr_t)from + 128), 0, 2);
        return fs_to_real(*(const fs_int *)from);
    }
    fs_int counts = {0};
    for (size_t lane = 0; lane < FS_LANES; lane++)
        counts[lane] = from[lane < left ? (ptrdiff_t)lane * data->replicate_step : 0];
    return data->weighted ? (fs_real)counts : fs_to_real(counts);
}

/* Adds the units with a count above j to tails[j], for 16 values of j from `from` on. Each has a
 * counter of four bits in one word, and a unit raises all those from its own count on with a shift.
 * They are emptied into bytes after 15 units, and those into the tails after 255. */
FS_INLINE void count_tails(const fs_real *y, size_t step, size_t units, size_t from, size_t depth,
                           fs_real *tails) {
    const uint64_t ones = 0x1111111111111111, low = 0x0f0f0f0f0f0f0f0f;
    const fs_real least = fs_splat((double)from);
    for (size_t first = 0; first < units; first += 255) {
        const size_t last = first + 255 < units ? first + 255 : units;
        fs_bits bytes[2] = {{0}, {0}};
        for (size_t i = first; i < last;) {
            fs_bits counters = {0};
            for (const size_t end = i + 15 < last ? i + 15 : last; i < end; i++) {
                fs_real count = y[i * step];
                if (from)
                    count = fs_max(count, least) - least;
                const fs_bits half = (fs_bits)fs_to_int(2.0 * fs_min(count, fs_splat(16)));
                counters += ones << half << half;
            }
            bytes[0] += counters & low;
            bytes[1] += counters >> 4 & low;
        }
        for (size_t j = 0; j < 16 && from + j < depth; j++) {
            const fs_bits within = (j % 2 ? bytes[1] : bytes[0]) >> (j / 2 * 8) & 255;
            fs_real above = fs_to_real((fs_int)(last - first - within));
            if (first)
                above += tails[from + j];
            tails[from + j] = above;
        }
    }
}

FS_INLINE void fill_tails(const fs_pattern *pattern, size_t K, size_t k, fs_real largest) {
    size_t depth = 1;
    const fs_int each = fs_to_int(fs_min(largest, fs_splat(FS_DEPTH)));
    for (int lane = 0; lane < FS_LANES; lane++)
        depth = (size_t)each[lane] > depth ? (size_t)each[lane] : depth;
    pattern->depth[k] = (uint8_t)depth;
    count_tails(pattern->y + k, K + 1, pattern->units, 0, depth, pattern->tails + k * FS_DEPTH);
    if (depth > 16)
        count_tails(pattern->y + k, K + 1, pattern->units, 16, depth,
                    pattern->tails + k * FS_DEPTH);
}

FS_INLINE void load(const fs_grouping groups, const fs_count_block data, size_t at, bool whole,
                    const fs_pattern *patterns) {
    const size_t K = groups.categories, left = data.replicates - at;
    const int64_t *order = groups.order;
    const int64_t *counts = data.counts + (ptrdiff_t)at * data.replicate_step;
    for (size_t g = 0; g < groups.patterns; g++) {
        const fs_pattern pattern = patterns[g];
        fs_real largest = {0};
        if (!pattern.y) {
            fs_real *totals = pattern.totals;
            memset(totals, 0, (K + 2) * sizeof *totals);
            for (size_t i = 0; i < pattern.units; i++) {
                const int64_t *unit = counts + *order++ * data.unit_step;
                for (size_t k = 0; k < K; k++, unit += data.category_step)
                    totals[k] += load_count(unit, whole, &data, left);
            }
            for (size_t k = 0; k < K; k++)
                totals[K] += totals[k];
            continue;
        }
        for (size_t i = 0; i < pattern.units; i++) {
            const int64_t *unit = counts + *order++ * data.unit_step;
            fs_real *y = pattern.y + i * (K + 1), size = {0};
            for (size_t k = 0; k < K; k++, unit += data.category_step)
                size += y[k] = load_count(unit, whole, &data, left);
            largest = fs_max(largest, y[K] = size);
        }
        pattern.totals[K + 1] = largest;
        for (size_t k = 0; pattern.units > 1 && k <= K; k++) {
            /* Whole numbers add up exactly in any order, so two chains can run side by side. */
            const fs_real *y = pattern.y + k, zero = {0};
            fs_real total = pattern.units % 2 ? *y : zero, other = zero, most = total;
            for (size_t i = pattern.units % 2; i < pattern.units; i += 2) {
                const fs_real a = y[i * (K + 1)], b = y[(i + 1) * (K + 1)];
                total += a, other += b, most = fs_max(most, fs_max(a, b));
            }
            pattern.totals[k] = total + other;
            if (pattern.tails)
                fill_tails(&pattern, K, k, most);
        }
    }
}

void FS_NAME(fs_load_patterns)(const fs_grouping *groups, const fs_count_block *data, size_t at,
                               const fs_pattern *patterns) {
    if (data->replicate_step == 1 && data->replicates - at >= FS_LANES && !data->weighted)
        load(*groups, *data, at, true, patterns);
    else
        load(*groups, *data, at, false, patterns);
}

void FS_NAME(fs_measure_pattern)(const fs_pattern *pattern, size_t K, const fs_real *p, fs_real phi,
                                 bool deviance, fs_real *scratch, fs_real *summary) {
    for (size_t k = 0; k < K; k++)
        scratch[k] = 1.0 / fs_max(p[k], fs_splat(1e-250));
    for (size_t i = 0; i < pattern->units; i++) {
        const fs_real *y = pattern->y + i * (K + 1);
        const fs_real n = fs_positive(y[K]), over_n = 1.0 / n;
        const fs_real pearson = fs_scaled_pearson(K, y, p, scratch) * over_n;
        summary[FS_PEARSON] += pearson / (1.0 + (n - 1.0) * phi);
        summary[FS_UNADJUSTED_PEARSON] += pearson;
        summary[FS_UNITS_SEEN] += fs_one_if(y[K] > 0.0);
        /* The terms n p - y sum to 0, and keep each cell's share from cancelling. */
        for (size_t k = 0; deviance && k < K; k++) {
            const fs_real mean = y[K] * fs_max(p[k], fs_splat(1e-250));
            summary[FS_DEVIANCE] += 2.0 * fs_select(y[k] > 0.0, fs_half_deviance(y[k], mean), mean);
        }
    }
    if (!deviance)
        summary[FS_DEVIANCE] = fs_splat(FS_NAN);
}
