/* Blocks of random draws. Outputs hold one row per site, with the replicates along the row:
 * `stride` is at least `count` rounded up to FS_MAX_LANES, and the padding is written too. */
#ifndef FS_DRAWS_H
#define FS_DRAWS_H

#include <stddef.h>
#include <stdint.h>

#include "dispatch.h"

/* `count` replicates from `first` on, of the stream named by `key`. */
typedef struct {
    uint64_t key, first;
    size_t count, stride;
} fs_replicates;

typedef enum { FS_UNIFORM, FS_EXPONENTIAL, FS_NORMAL } fs_continuous;

/* A multinomial row, drawn as one conditional binomial for each cell but the last. */
typedef struct {
    int64_t n;
    size_t cells;
    /* share[k] = p[k] / (p[k] + ... + p[cells - 1]), or 0 where that sum is 0. */
    const double *share;
    /* From fs_multinomial_tables, or NULL to draw without tables. */
    const uint64_t *tables;
    int bits;
} fs_multinomial;

/* Fills tables[(cells - 1) (n + 1) 2^bits], for n < 2^bits <= 256: an alias table for each cell
 * and each number of trials that can be left for it. */
void fs_multinomial_tables(int64_t n, size_t cells, const double *share, int bits,
                           uint64_t *tables);

/* out[cell][replicate], from the sites `site` to `site + cells - 2`. */
FS_DECLARE(void, fs_draw_multinomial,
           (const fs_replicates *range, uint32_t site, const fs_multinomial *row, int64_t *out));
#define fs_draw_multinomial(path, ...) FS_CALL(fs_draw_multinomial, path, __VA_ARGS__)

/* out[row][replicate] for an even number of rows, from the sites `site` to `site + rows/2 - 1`. */
FS_DECLARE(void, fs_draw_continuous,
           (const fs_replicates *range, uint32_t site, fs_continuous law, size_t rows,
            double *out));
#define fs_draw_continuous(path, ...) FS_CALL(fs_draw_continuous, path, __VA_ARGS__)

/* The two raw words of one counter. */
FS_DECLARE(void, fs_draw_words,
           (uint64_t key, uint64_t replicate, uint32_t site, uint32_t attempt, uint64_t out[2]));
#define fs_draw_words(path, ...) FS_CALL(fs_draw_words, path, __VA_ARGS__)

#endif
