#include "outcomes.h"

#include "subjects.h"

#define STEP (FS_WIDE * FS_LANES)

/* With room for a pass that starts at any subject and takes FS_WIDE registers at a time. */
typedef struct {
    _Alignas(64) double at[FS_CHUNK + 2 * FS_WIDE * FS_MAX_LANES];
} padded;

/* The sites of a chunk's first half serve its second half too. A uniform draw and its mirror image
 * are both multiples of 2^-53 in (0, 1], so the logistic draws are finite and symmetric. */
static void draw_logistic(fs_chunk of, double *latent) {
    const size_t half = (of.size + 1) / 2;
    fs_buffer second;
    fs_draw_uniforms((fs_chunk){of.key, of.replicate, of.site, half}, FS_RESPONSE, latent,
                     second.at);
    memcpy(latent + half, second.at, half * sizeof *latent);
    for (size_t i = 0; i < STEP; i += FS_LANES)
        fs_store(latent + of.size + i, fs_splat(0.5));
    for (size_t i = 0; i < of.size; i += STEP) {
        fs_real v[FS_WIDE];
        FS_EACH(k) v[k] = fs_load(latent + i + k * FS_LANES);
        FS_EACH(k) v[k] /= (1.0 - v[k]) + 0x1p-53;
        fs_logs_positive(v);
        FS_EACH(k) fs_store(latent + i + k * FS_LANES, v[k]);
    }
}

static void add_predictor(const fs_ordinal_trial *trial, fs_chunk of, double *x,
                          double *restrict latent) {
    if (trial->rows)
        fs_draw_rows(of, trial->table, trial->rows, trial->covariates, trial->n, x);
    for (size_t i = 0; trial->offset && i < of.size; i++)
        latent[i] += trial->offset[of.site + i];
    for (size_t c = 0; c < trial->covariates; c++, x += trial->n) {
        if (!trial->rows)
            fs_draw_covariate(of, c, trial->chance[c], x);
        for (size_t i = 0; i < of.size; i++)
            latent[i] += trial->effect[c] * x[i];
    }
}

/* What one arm's pass writes beyond its end, the next arm's overwrites. */
static void categorise(const fs_ordinal_trial *trial, fs_chunk of, const double *latent,
                       int64_t *outcome) {
    int64_t found[FS_CHUNK + STEP];
    for (size_t arm = 0, from = 0; from < of.size; arm++) {
        if ((size_t)trial->first[arm + 1] <= of.site + from)
            continue;
        const size_t end = (size_t)trial->first[arm + 1] - of.site,
                     to = end < of.size ? end : of.size;
        const double *cut = trial->cut + arm * trial->cuts;
        for (size_t i = from; i < to; i += STEP) {
            fs_real v[FS_WIDE];
            fs_int above[FS_WIDE] = {0};
            FS_EACH(k) v[k] = fs_load(latent + i + k * FS_LANES);
            for (size_t j = 0; j < trial->cuts; j++)
                FS_EACH(k) above[k] -= v[k] > cut[j];
            FS_EACH(k) * (fs_int *)(found + i + k * FS_LANES) = above[k];
        }
        from = to;
    }
    memcpy(outcome, found, of.size * sizeof *found);
}

void FS_NAME(fs_draw_outcomes)(const fs_ordinal_trial *design, uint64_t key, uint64_t first,
                               size_t count, int64_t *outcome, double *x) {
    const fs_ordinal_trial trial = *design;
    const size_t n = trial.n;
    padded latent;
    for (size_t k = 0; k < count; k++)
        for (size_t site = 0; site < n; site += FS_CHUNK) {
            const fs_chunk of = {key, first + k, site, n - site < FS_CHUNK ? n - site : FS_CHUNK};
            fs_will_write(of.size, outcome + k * n + site);
            draw_logistic(of, latent.at);
            add_predictor(&trial, of, x ? x + k * trial.covariates * n + site : NULL, latent.at);
            categorise(&trial, of, latent.at, outcome + k * n + site);
        }
}
