/* What every simulated trial draws for its subjects, one replicate at a time. For *_lanes.c files.
 *
 * A subject's number is the site of its draws, and the counter's last word says what a draw is
 * for, so that a change to one part of the design leaves the others' draws alone. */
#ifndef FS_RANDOM_SUBJECTS_H
#define FS_RANDOM_SUBJECTS_H

#include "base/abreast.h"
#include "philox.h"

enum { FS_RESPONSE, FS_ENTRY, FS_ROW, FS_FIRST_COVARIATE };

/* Subjects are drawn this many at a time, in passes whose short loops the processor can overlap. */
#define FS_CHUNK 256

/* The subjects from `site` on of one replicate. */
typedef struct {
    uint64_t key, replicate;
    size_t site, size;
} fs_chunk;

/* A pass may run past the last subject by up to FS_ABREAST registers. */
typedef struct {
    _Alignas(64) double at[FS_CHUNK + FS_ABREAST * FS_MAX_LANES];
} fs_buffer;

/* Of `size` 64-bit values. A block is larger than the cache, and drawing leaves the memory idle. */
FS_INLINE void fs_will_write(size_t size, void *to) {
    for (size_t i = 0; i < size; i += 8)
        __builtin_prefetch((char *)to + 8 * i, 1);
}

/* fs_uniform of the word with these halves, without putting them together. Each half becomes the
 * last bits of a double, and both sums are exact. */
FS_INLINE fs_real fs_uniform_of(fs_bits low, fs_bits high) {
    const fs_real coarse = (fs_real)((high & UINT32_MAX) | (fs_bits)fs_splat(0x1p20));
    const fs_real fine = (fs_real)((low & 0xfffff800) + (fs_bits)fs_splat(0x1p-12 + 0x1p-53));
    return (coarse - (0x1p20 + 0x1p-12)) + fine;
}

static inline void fs_draw_uniforms(fs_chunk of, size_t purpose, double *first, double *second) {
    const fs_bits replicate = fs_splat_bits(of.replicate);
    fs_bits site = of.site + fs_lane_index();
    for (size_t i = 0; i < of.size;) {
        fs_counter c[FS_ABREAST];
        for (size_t k = 0; k < FS_ABREAST; k++, site += FS_LANES)
            c[k] = (fs_counter){replicate, replicate >> 32, site, fs_splat_bits(purpose)};
        /* The counters come back as the halves of these words. */
        fs_words words[FS_ABREAST];
        fs_philox_of_counters(of.key, c, words);
        for (size_t k = 0; k < FS_ABREAST; k++, i += FS_LANES) {
            fs_store(first + i, fs_uniform_of(c[k].c0, c[k].c1));
            fs_store(second + i, fs_uniform_of(c[k].c2, c[k].c3));
        }
    }
}

static inline void fs_to_exponential(size_t size, double *u) {
    size_t i = 0;
    for (; i + FS_WIDE * FS_LANES < size + FS_LANES; i += FS_WIDE * FS_LANES) {
        fs_real v[FS_WIDE];
        FS_EACH(k) v[k] = fs_load(u + i + k * FS_LANES);
        fs_logs_positive(v);
        FS_EACH(k) fs_store(u + i + k * FS_LANES, 0.0 - v[k]);
    }
    for (; i < size; i += FS_LANES)
        fs_store(u + i, 0.0 - fs_log_positive(fs_load(u + i)));
}

/* The sites of a chunk's first half serve its second half too. */
static inline void fs_draw_covariate(fs_chunk of, size_t c, double chance, double *x) {
    const size_t half = (of.size + 1) / 2;
    fs_buffer a, b;
    fs_will_write(of.size, x);
    fs_draw_uniforms((fs_chunk){of.key, of.replicate, of.site, half}, FS_FIRST_COVARIATE + c, a.at,
                     b.at);
    if (chance < 0)
        fs_to_exponential(half, a.at);
    for (size_t i = 0; i < half; i += FS_LANES) {
        fs_real first = fs_load(a.at + i), second = fs_load(b.at + i);
        if (chance < 0) {
            const fs_real radius = fs_sqrt(2.0 * first);
            fs_sincos_turns(second, &first, &second);
            first *= radius;
            second *= radius;
        } else {
            first = fs_one_if(first <= chance);
            second = fs_one_if(second <= chance);
        }
        fs_store(a.at + i, first);
        fs_store(b.at + i, second);
    }
    memcpy(x, a.at, half * sizeof *x);
    memcpy(x + half, b.at, (of.size - half) * sizeof *x);
}

/* Gives each subject one of table[rows covariates]. The columns of x are n apart. */
static inline void fs_draw_rows(fs_chunk of, const double *table, size_t rows, size_t covariates,
                                size_t n, double *x) {
    fs_buffer u, unused;
    fs_draw_uniforms(of, FS_ROW, u.at, unused.at);
    for (size_t i = 0; i < of.size; i++) {
        const size_t row = (size_t)((1 - u.at[i]) * (double)rows);
        for (size_t c = 0; c < covariates; c++)
            x[c * n + i] = table[row * covariates + c];
    }
}

#endif
