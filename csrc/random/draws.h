/* Blocks of random draws. Outputs hold one row per site, with the replicates along the row:
 * `stride` is at least `count` rounded up to FS_MAX_LANES, and the padding is written too. */
#ifndef FS_DRAWS_H
#define FS_DRAWS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/dispatch.h"

/* `count` replicates from `first` on, of the stream named by `key`. */
typedef struct {
    uint64_t key, first;
    size_t count, stride;
} fs_replicates;

typedef enum { FS_UNIFORM, FS_EXPONENTIAL, FS_NORMAL } fs_continuous;

/* How a row's conditional binomials are laid out as alias tables, with `per_cell` entries a cell.
 *
 * A whole plan has a table of 2^bits entries for each number of trials that can be left. A split
 * plan draws the trials in two parts: the remainder after division by 2^bits from such tables, and
 * the rest from a table of 2^wide_bits entries for each multiple. */
typedef struct {
    int bits, wide_bits;
    size_t per_cell;
} fs_table_plan;

/* The largest totals of the two plans. With those of the caller's budget, they decide which words
 * a draw uses, so changing one changes the streams. */
enum { FS_MOST_WHOLE = 127, FS_MOST_SPLIT = 4095, FS_WIDEST_TABLE = 1024 };

fs_table_plan fs_plan_tables(int64_t n, bool split);

/* A multinomial row, drawn as one conditional binomial for each cell but the last. */
typedef struct {
    int64_t n;
    size_t cells;
    /* share[k] = p[k] / (p[k] + ... + p[cells - 1]), or 0 where that sum is 0. */
    const double *share;
    /* From fs_multinomial_tables, or NULL to draw without tables. */
    const uint64_t *tables;
    fs_table_plan plan;
} fs_multinomial;

/* Fills tables[(cells - 1) per_cell]. With `any_total` they also serve each smaller total whose
 * plan has the same bits, which then draws with this row's plan. */
void fs_multinomial_tables(const fs_multinomial *row, bool any_total, uint64_t *tables);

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
