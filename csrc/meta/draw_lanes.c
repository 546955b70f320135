#include "binomial_draw.h"
#include "gamma_draw.h"
#include "meta.h"

/* Registers of replicates that pass through each stage of a normal draw together. A stage is short
 * enough for the processor to overlap its iterations, which the whole draw is not. */
#define BATCH 32

void FS_NAME(fs_meta_draw_normal)(const fs_replicates *range, uint32_t site, size_t k,
                                  const double *mean, const double *sd, double *out) {
    const fs_replicates r = *range;
    for (size_t study = 0; study < k; study += 2, site++) {
        const size_t next = study + 1 < k ? study + 1 : study;
        const double mean_a = mean[study], sd_a = sd[study], mean_b = mean[next], sd_b = sd[next];
        for (size_t start = 0; start < r.count; start += BATCH * FS_LANES) {
            const size_t left = (r.count - start + FS_LANES - 1) / FS_LANES;
            const size_t batch = left < BATCH ? left : BATCH;
            fs_real *a = (fs_real *)(out + study * r.stride + start);
            fs_real *b = (fs_real *)(out + (study + 1) * r.stride + start);
            for (size_t i = 0; i < batch; i++) {
                fs_words words =
                    fs_words_of_replicates(r.key, r.first + start + i * FS_LANES, site);
                a[i] = fs_uniform(words.first);
                b[i] = fs_uniform(words.second);
            }
            for (size_t i = 0; i < batch; i++)
                a[i] = 2.0 * (0.0 - fs_log_positive(a[i]));
            for (size_t i = 0; i < batch; i++) {
                fs_real radius = fs_sqrt(a[i]), sine, cosine;
                fs_sincos_turns(b[i], &sine, &cosine);
                a[i] = mean_a + sd_a * (sine * radius);
                b[i] = mean_b + sd_b * (cosine * radius);
            }
        }
    }
}

void FS_NAME(fs_meta_draw_sd)(const fs_replicates *range, uint32_t site, size_t k, const double *n,
                              double *out) {
    const fs_replicates r = *range;
    for (size_t study = 0; study < k; study++) {
        const fs_real shape = fs_splat(0.5 * (n[study] - 1));
        for (size_t i = 0; i < r.count; i += FS_LANES) {
            fs_real gamma = fs_gamma_draw(r.key, r.first + i + fs_lane_index(),
                                          fs_splat_bits(site + study), shape);
            fs_store(out + study * r.stride + i, fs_sqrt(gamma / shape));
        }
    }
}

void FS_NAME(fs_meta_draw_events)(const fs_replicates *range, uint32_t site, size_t k,
                                  const double *n, const double *mean, const double *sd,
                                  double *out) {
    const fs_replicates r = *range;
    for (size_t study = 0; study < k; study++, site += 2)
        for (size_t i = 0; i < r.count; i += FS_LANES) {
            fs_real z = {0}, unused;
            if (sd[study] > 0)
                fs_normal_pair(fs_words_of_replicates(r.key, r.first + i, site), &z, &unused);
            fs_real risk = 1.0 / (1.0 + fs_exp(-(mean[study] + sd[study] * z)));
            fs_store(out + study * r.stride + i,
                     fs_binomial_draw(r.key, r.first + i + fs_lane_index(), fs_splat_bits(site + 1),
                                      fs_splat(n[study]), risk));
        }
}
