#include "studies.h"

#include "binomial_batch.h"
#include "gamma_draw.h"
#include "philox.h"

/* Registers of replicates that pass through each stage of a normal draw together. A stage is short
 * enough for the processor to overlap its iterations, which the whole draw is not. */
#define BATCH (32 * FS_ABREAST)

/* A word's low 10 bits pick a layer, its top 52 a point along it, and bit 11 the sign. Returns the
 * lanes whose point is not under the next layer, and so may be above the curve. */
FS_INLINE fs_mask candidate(const fs_ziggurat *table, const fs_bits *from, fs_real *x) {
    const fs_bits word = *from;
    const fs_real along = (fs_real)((word >> 12) | 0x3ff0000000000000) - (1 - 0x1p-53);
    fs_real edge = {0}, next = {0};
    for (int lane = 0; lane < FS_LANES; lane++) {
        /* Read from memory, which is cheaper than taking it out of the register. */
        const size_t layer = ((const volatile uint64_t *)from)[lane] % FS_ZIGGURAT_LAYERS;
        edge[lane] = table->edge[layer];
        next[lane] = table->edge[layer + 1];
    }
    const fs_real size = along * edge;
    *x = (fs_real)((fs_bits)size | ((word >> 11) << 63));
    return size >= next;
}

/* Settles one doubtful candidate, with every second attempt from `attempt` on. */
static __attribute__((noinline)) double settled(const fs_ziggurat *table, uint64_t key,
                                                uint64_t replicate, uint32_t site, uint64_t attempt,
                                                uint64_t word) {
    for (;; attempt += 2) {
        const fs_bits copies = fs_splat_bits(word);
        fs_real x;
        if (!fs_any(candidate(table, &copies, &x)))
            return x[0];
        const fs_words words =
            fs_philox(key, fs_splat_bits(replicate), fs_splat_bits(site), fs_splat_bits(attempt));
        const size_t layer = word & (FS_ZIGGURAT_LAYERS - 1);
        if (layer == 0) {
            const double beyond = fs_exponential(words.first)[0] / table->edge[1];
            if (2 * fs_exponential(words.second)[0] > beyond * beyond)
                return __builtin_copysign(table->edge[1] + beyond, x[0]);
        } else {
            const double low = table->height[layer], rise = table->height[layer + 1] - low;
            if (low + rise * fs_uniform(words.first)[0] < fs_exp_bounded(-0.5 * x * x)[0])
                return x[0];
            word = words.second[0];
        }
    }
}

void FS_NAME(fs_meta_draw_normal)(const fs_ziggurat *table, const fs_replicates *range,
                                  uint32_t site, size_t k, const double *mean, const double *sd,
                                  double *out) {
    const fs_replicates r = *range;
    for (size_t pair = 0; pair < k; pair += 2, site++)
        for (size_t start = 0; start < r.count; start += BATCH * FS_LANES) {
            const size_t left = (r.count - start + FS_LANES - 1) / FS_LANES;
            const size_t batch = left < BATCH ? left : BATCH;
            const uint64_t first = r.first + start;
            fs_words words[BATCH];
            for (size_t i = 0; i < batch; i += FS_ABREAST)
                fs_philox_abreast(r.key, first + i * FS_LANES + fs_lane_index(), FS_LANES,
                                  fs_splat_bits(site), 0, fs_splat_bits(0), words + i);
            for (size_t half = 0; half < 2 && pair + half < k; half++) {
                const double centre = mean[pair + half], scale = sd[pair + half];
                double *row = out + (pair + half) * r.stride + start;
                for (size_t i = 0; i < batch; i++) {
                    const fs_bits *word = half ? &words[i].second : &words[i].first;
                    fs_real x;
                    const fs_mask doubtful = candidate(table, word, &x);
                    fs_store(row + i * FS_LANES, centre + scale * x);
                    if (__builtin_expect(fs_any(doubtful), 0))
                        for (size_t lane = 0, at = i * FS_LANES; lane < FS_LANES; lane++, at++)
                            if (doubtful[lane])
                                row[at] = centre + scale * settled(table, r.key, first + at, site,
                                                                   1 + half, (*word)[lane]);
                }
            }
        }
}

/* The first of each fs_normal_pair, in stages. */
FS_INLINE void first_normals(const fs_words *words, size_t count, fs_real *z) {
    for (size_t i = 0; i < count; i++)
        z[i] = fs_exponential(words[i].first);
    for (size_t i = 0; i < count; i++) {
        fs_real sine, unused;
        fs_sincos_turns(fs_uniform(words[i].second), &sine, &unused);
        z[i] = sine * fs_sqrt(2.0 * z[i]);
    }
}

/* fs_gamma_draw for `count` registers of replicates, with a shape of at least 2. Nearly every draw
 * is its first candidate, which is tried here in stages. The registers that need more are drawn
 * afresh. */
static __attribute__((noinline)) void draw_gammas(uint64_t key, uint64_t first, uint32_t site,
                                                  double shape, size_t count, fs_real *out) {
    fs_words words[2][FS_BATCH_REGISTERS];
    fs_real z[FS_BATCH_REGISTERS];
    size_t open[FS_BATCH_REGISTERS], left = 0;
    const double d = shape - 1.0 / 3, c = 1.0 / __builtin_sqrt(9.0 * d);
    for (uint64_t attempt = 1; attempt <= 2; attempt++)
        for (size_t i = 0; i < count; i += FS_ABREAST)
            fs_philox_abreast(key, first + i * FS_LANES + fs_lane_index(), FS_LANES,
                              fs_splat_bits(site), 0, fs_splat_bits(attempt),
                              words[attempt - 1] + i);
    first_normals(words[0], count, z);
    size_t doubts = 0;
    for (size_t i = 0; i < count; i++) {
        const fs_real root = 1.0 + c * z[i], square = z[i] * z[i];
        out[i] = root * root * root;
        open[doubts] = i;
        doubts += !fs_all((root > 0.0) &
                          (fs_uniform(words[1][i].first) < 1.0 - 0.0331 * square * square));
    }
    for (size_t j = 0; j < doubts; j++) {
        const size_t i = open[left] = open[j];
        const fs_real u = fs_uniform(words[1][i].first), v = out[i], square = z[i] * z[i];
        const fs_real bound = 0.5 * square + d * (1.0 - v + fs_log_positive(v));
        left += !fs_all((v > 0.0) & (fs_log_positive(u) < bound));
    }
    for (size_t i = 0; i < count; i++)
        out[i] *= d;
    for (size_t j = 0; j < left; j++)
        out[open[j]] = fs_gamma_draw(key, first + open[j] * FS_LANES + fs_lane_index(),
                                     fs_splat_bits(site), fs_splat(shape));
}

__attribute__((flatten)) void FS_NAME(fs_meta_draw_sd)(const fs_replicates *range, uint32_t site,
                                                       size_t k, const double *n, double *out) {
    const fs_replicates r = *range;
    for (size_t study = 0; study < k; study++, site++) {
        const double shape = 0.5 * (n[study] - 1);
        size_t start = 0;
        for (; shape >= 2 && start + FS_ABREAST * FS_LANES <= r.count; start += FS_BATCH) {
            const size_t used = fs_batch_registers(r.count - start);
            fs_real *row = (fs_real *)(out + study * r.stride + start);
            draw_gammas(r.key, r.first + start, site, shape, used, row);
            for (size_t i = 0; i < used; i++)
                row[i] = fs_sqrt(row[i] / shape);
        }
        for (; start < r.count; start += FS_LANES) {
            const fs_real gamma = fs_gamma_draw(r.key, r.first + start + fs_lane_index(),
                                                fs_splat_bits(site), fs_splat(shape));
            fs_store(out + study * r.stride + start, fs_sqrt(gamma / shape));
        }
    }
}

/* Registers of events that wait to be drawn together. They may be of several studies, so that a
 * block of few replicates fills a batch too. */
typedef struct {
    fs_binomial_batch batch;
    double *to[FS_BATCH_REGISTERS];
    size_t used;
    /* The registers whose log odds vary, with their mean and sd. */
    size_t varying, at[FS_BATCH_REGISTERS];
    double mean[FS_BATCH_REGISTERS], sd[FS_BATCH_REGISTERS];
} arms;

FS_INLINE fs_real risk_of(fs_real log_odds) { return 1.0 / (1.0 + fs_exp(-log_odds)); }

/* The normal draw has the site before that of the events. */
static void draw_arms(uint64_t key, arms *a) {
    fs_binomial_batch *batch = &a->batch;
    fs_words words[FS_BATCH_REGISTERS];
    fs_real z[FS_BATCH_REGISTERS];
    for (size_t i = 0; i < a->varying; i += FS_ABREAST) {
        fs_counter c[FS_ABREAST];
        for (size_t j = 0; j < FS_ABREAST; j++) {
            const size_t at = a->at[i + j < a->varying ? i + j : i];
            const fs_bits replicate = batch->replicate[at];
            c[j] = (fs_counter){replicate, replicate >> 32, batch->site[at] - 1, fs_splat_bits(0)};
        }
        fs_philox_of_counters(key, c, words + i);
    }
    if (a->varying)
        first_normals(words, a->varying, z);
    for (size_t i = 0; i < a->varying; i++)
        batch->p[a->at[i]] = risk_of(a->mean[i] + a->sd[i] * z[i]);
    FS_NAME(fs_binomial_draws)(key, a->used, batch);
    for (size_t i = 0; i < a->used; i++)
        fs_store(a->to[i], batch->drawn[i]);
    a->used = a->varying = 0;
}

/* Returns the place of this register in the batch. */
FS_INLINE size_t add_arms(arms *a, uint64_t first, uint32_t site, double n, fs_real risk,
                          double *to) {
    const size_t at = a->used++;
    a->batch.replicate[at] = first + fs_lane_index();
    a->batch.site[at] = fs_splat_bits(site);
    a->batch.n[at] = fs_splat(n);
    a->batch.p[at] = risk;
    a->to[at] = to;
    return at;
}

void FS_NAME(fs_meta_draw_events)(const fs_replicates *range, uint32_t site, size_t k,
                                  const double *n, const double *mean, const double *sd,
                                  double *out) {
    const fs_replicates r = *range;
    arms a;
    a.used = a.varying = 0;
    for (size_t study = 0; study < k; study++, site += 2) {
        const bool varies = sd[study] > 0;
        const fs_real risk = varies ? fs_splat(0) : risk_of(fs_splat(mean[study]));
        for (size_t i = 0; i < r.count; i += FS_LANES) {
            const size_t at =
                add_arms(&a, r.first + i, site + 1, n[study], risk, out + study * r.stride + i);
            if (varies) {
                a.at[a.varying] = at;
                a.mean[a.varying] = mean[study];
                a.sd[a.varying++] = sd[study];
            }
            if (a.used == FS_BATCH_REGISTERS)
                draw_arms(r.key, &a);
        }
    }
    draw_arms(r.key, &a);
}

void FS_NAME(fs_meta_draw_at_risks)(const fs_replicates *range, uint32_t site, size_t k,
                                    const double *n, double *values) {
    const fs_replicates r = *range;
    arms a;
    a.used = a.varying = 0;
    for (size_t study = 0; study < k; study++, site++, values += r.stride)
        for (size_t i = 0; i < r.count; i += FS_LANES) {
            add_arms(&a, r.first + i, site, n[study], fs_load(values + i), values + i);
            if (a.used == FS_BATCH_REGISTERS)
                draw_arms(r.key, &a);
        }
    draw_arms(r.key, &a);
}
