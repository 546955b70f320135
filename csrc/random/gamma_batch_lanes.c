#include "binomial_batch.h"
#include "gamma_draw.h"

#define ALIGNED __attribute__((aligned(64)))

/* One attempt of every register. `words` has room for a whole number of FS_ABREAST. */
static void fill_words(uint64_t key, size_t used, const fs_bits *replicate, const fs_bits *site,
                       uint32_t offset, uint64_t attempt, fs_words *words) {
    for (size_t i = 0; i < used; i += FS_ABREAST) {
        fs_counter c[FS_ABREAST];
#pragma GCC unroll 8
        for (size_t j = 0; j < FS_ABREAST; j++) {
            const size_t at = i + j < used ? i + j : i;
            c[j] = (fs_counter){replicate[at], replicate[at] >> 32, site[at] + offset,
                                fs_splat_bits(attempt)};
        }
        fs_philox_of_counters(key, c, words + i);
    }
}

/* The draws that the first squeeze missed are packed into registers, and start again by themselves.
 */
static void redraw(uint64_t key, size_t count, const uint32_t *missed, const fs_bits *replicate,
                   const fs_bits *site, uint32_t offset, double shape, fs_real *out) {
    for (size_t first = 0; first < count; first += FS_LANES) {
        const size_t lanes = fs_lanes_left(count - first);
        fs_bits replicates = {0}, sites = {0};
        for (size_t lane = 0; lane < FS_LANES; lane++) {
            const uint32_t at = missed[first + (lane < lanes ? lane : 0)];
            replicates[lane] = replicate[at / FS_LANES][at % FS_LANES];
            sites[lane] = site[at / FS_LANES][at % FS_LANES] + offset;
        }
        const fs_real drawn = fs_gamma_by_rejection(key, replicates, sites, fs_splat(shape));
        for (size_t lane = 0; lane < lanes; lane++)
            out[missed[first + lane] / FS_LANES][missed[first + lane] % FS_LANES] = drawn[lane];
    }
}

void FS_NAME(fs_log_gamma_draws)(uint64_t key, size_t used, const fs_bits *replicate,
                                 const fs_bits *site, uint32_t offset, double shape, fs_real *out) {
    /* Too few to overlap. */
    if (used == 1) {
        *out = fs_log_gamma_draw(key, *replicate, *site + offset, fs_splat(shape));
        return;
    }
    fs_words words[FS_BATCH_REGISTERS] ALIGNED;
    uint32_t missed[FS_BATCH];
    size_t count = 0;
    const double raised = shape < 1 ? shape + 1 : shape;
    const fs_real d = fs_splat(raised) - 1.0 / 3, c = 1.0 / fs_sqrt(9.0 * d);
    fill_words(key, used, replicate, site, offset, 1, words);
    /* The first of fs_normal_pair. */
    for (size_t i = 0; i < used; i++)
        out[i] = fs_exponential(words[i].first);
    for (size_t i = 0; i < used; i++) {
        fs_real sine, cosine;
        fs_sincos_turns(fs_uniform(words[i].second), &sine, &cosine);
        out[i] = sine * fs_sqrt(2.0 * out[i]);
    }
    fill_words(key, used, replicate, site, offset, 2, words);
    for (size_t i = 0; i < used; i++) {
        fs_mask squeezed;
        const fs_real root = fs_gamma_root(c, out[i], fs_uniform(words[i].first), &squeezed);
        out[i] = d * (root * root * root);
        for (size_t lane = 0; lane < FS_LANES; lane++) {
            missed[count] = (uint32_t)(i * FS_LANES + lane);
            count += !squeezed[lane];
        }
    }
    redraw(key, count, missed, replicate, site, offset, raised, out);
    for (size_t i = 0; i < used; i++)
        out[i] = fs_log(out[i]);
    if (shape >= 1)
        return;
    fill_words(key, used, replicate, site, offset, 0, words);
    for (size_t i = 0; i < used; i++)
        out[i] += -fs_exponential(words[i].first) / shape;
}
