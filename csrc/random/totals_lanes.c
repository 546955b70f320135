#include "totals.h"

#include "alias.h"
#include "gamma_draw.h"
#include "poisson_draw.h"

/* Registers of replicates whose words are made before any is looked up. */
#define TILE (16 * FS_ABREAST)

/* Two rows share a site. */
static void draw_from_tables(fs_replicates range, fs_poisson_laws laws, int64_t *out) {
    const fs_bits start = {0};
    for (size_t row = 0; row < laws.rows; row += 2) {
        const bool paired = row + 1 < laws.rows;
        const int64_t a = laws.group[row], b = laws.group[row + paired];
        const uint64_t *table_a = laws.tables + (a << laws.bits);
        const uint64_t *table_b = laws.tables + (b << laws.bits);
        const uint64_t lowest_a = (uint64_t)laws.lowest[a], lowest_b = (uint64_t)laws.lowest[b];
        int64_t *counts = out + row * range.stride;
        if (range.count <= FS_LANES) {
            const fs_words words = fs_words_of_replicates(range.key, range.first, row / 2);
            *(fs_bits *)counts = lowest_a + fs_alias_draw(table_a, start, laws.bits, words.first);
            if (paired)
                *(fs_bits *)(counts + range.stride) =
                    lowest_b + fs_alias_draw(table_b, start, laws.bits, words.second);
            continue;
        }
        for (size_t first = 0; first < range.count; first += TILE * FS_LANES) {
            const size_t left = (range.count - first + FS_LANES - 1) / FS_LANES;
            const size_t used = left < TILE ? left : TILE;
            fs_words words[TILE];
            for (size_t i = 0; i < used; i += FS_ABREAST)
                fs_philox_abreast(range.key, range.first + first + i * FS_LANES + fs_lane_index(),
                                  FS_LANES, fs_splat_bits(row / 2), 0, start, words + i);
            fs_bits *to = (fs_bits *)(counts + first);
            for (size_t i = 0; i < used; i++)
                to[i] = lowest_a + fs_alias_draw(table_a, start, laws.bits, words[i].first);
            to = (fs_bits *)(counts + paired * range.stride + first);
            for (size_t i = 0; paired && i < used; i++)
                to[i] = lowest_b + fs_alias_draw(table_b, start, laws.bits, words[i].second);
        }
    }
}

/* A negative binomial count is a Poisson count whose mean is a gamma draw. */
static void draw_directly(fs_replicates range, fs_poisson_laws laws, int64_t *out) {
    for (size_t row = 0; row < laws.rows; row++) {
        const double mean = laws.mean[laws.group[row]], excess = laws.excess[laws.group[row]];
        for (size_t i = 0; i < range.count; i += FS_LANES) {
            const fs_bits replicate = range.first + i + fs_lane_index();
            fs_real rate = fs_splat(mean);
            if (1 + excess > 1 && mean / excess > 0)
                rate = excess * fs_gamma_draw(range.key, replicate, fs_splat_bits(2 * row + 1),
                                              fs_splat(mean / excess));
            fs_real drawn = fs_poisson_draw(range.key, replicate, fs_splat_bits(2 * row), rate);
            *(fs_int *)(out + row * range.stride + i) = fs_to_int(drawn) | ~fs_is_finite(drawn);
        }
    }
}

void FS_NAME(fs_poisson_draw_counts)(const fs_replicates *range, const fs_poisson_laws *laws,
                                     int64_t *out) {
    (laws->tables ? draw_from_tables : draw_directly)(*range, *laws, out);
}

bool FS_NAME(fs_poisson_enumerate)(const fs_replicates *range, const fs_poisson_box *box,
                                   int64_t *out, double *weights, fs_arena *work) {
    const fs_replicates r = *range;
    const fs_poisson_box b = *box;
    const size_t last = b.groups - 1;
    int64_t *digits = FS_TAKE(work, int64_t, b.groups);
    if (!fs_arena_fits(work))
        return false;
    uint64_t rest = r.first;
    for (size_t g = b.groups; g-- > 0; rest /= (uint64_t)b.width[g])
        digits[g] = (int64_t)(rest % (uint64_t)b.width[g]);

    /* Within a run only the last group's count changes. */
    for (size_t start = 0, run; start < r.count; start += run) {
        run = (size_t)(b.width[last] - digits[last]);
        run = run < r.count - start ? run : r.count - start;
        double others = 1;
        for (size_t g = 0; g < last; g++) {
            const int64_t count = b.lowest[g] + digits[g];
            others *= b.mass[g * b.mass_stride + (size_t)digits[g]];
            for (size_t i = 0; i < run; i++)
                out[g * r.stride + start + i] = count;
        }
        const int64_t lowest = b.lowest[last] + digits[last];
        const double *mass = b.mass + last * b.mass_stride + digits[last];
        for (size_t i = 0; i < run; i++) {
            out[last * r.stride + start + i] = lowest + (int64_t)i;
            weights[start + i] = others * mass[i];
        }
        digits[last] = 0;
        for (size_t g = last; g-- > 0 && ++digits[g] == b.width[g];)
            digits[g] = 0;
    }
    return true;
}
