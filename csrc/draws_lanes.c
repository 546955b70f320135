#include "draws.h"

#include "alias.h"
#include "binomial_draw.h"

/* The row of the last cell holds the trials that are left, so each pass over the replicates is
 * free of dependencies and the processor overlaps its iterations. */
static void draw_from_tables(fs_replicates range, uint32_t site, fs_multinomial row, int64_t *out) {
    const size_t per_cell = (size_t)(row.n + 1) << row.bits;
    int64_t *rest = out + (row.cells - 1) * range.stride;
    for (size_t cell = 0; cell + 1 < row.cells; cell += 2) {
        const uint64_t *tables = row.tables + cell * per_cell;
        int64_t *counts = out + cell * range.stride;
        for (size_t i = 0; i < range.count; i += FS_LANES) {
            fs_words words = fs_words_of_replicates(range.key, range.first + i, site + cell);
            fs_bits left = *(fs_bits *)(rest + i);
            fs_bits drawn = fs_alias_draw(tables, left << row.bits, row.bits, words.first);
            *(fs_bits *)(counts + i) = drawn;
            left -= drawn;
            if (cell + 2 < row.cells) {
                drawn = fs_alias_draw(tables + per_cell, left << row.bits, row.bits, words.second);
                *(fs_bits *)(counts + range.stride + i) = drawn;
                left -= drawn;
            }
            *(fs_bits *)(rest + i) = left;
        }
    }
}

static void draw_directly(fs_replicates range, uint32_t site, fs_multinomial row, int64_t *out) {
    int64_t *rest = out + (row.cells - 1) * range.stride;
    for (size_t cell = 0; cell + 1 < row.cells; cell++)
        for (size_t i = 0; i < range.count; i += FS_LANES) {
            fs_int *left = (fs_int *)(rest + i);
            fs_int drawn = fs_to_int(fs_binomial_draw(range.key, range.first + i + fs_lane_index(),
                                                      fs_splat_bits(site + cell), fs_to_real(*left),
                                                      fs_splat(row.share[cell])));
            *(fs_int *)(out + cell * range.stride + i) = drawn;
            *left -= drawn;
        }
}

void FS_NAME(fs_draw_multinomial)(const fs_replicates *range, uint32_t site,
                                  const fs_multinomial *row, int64_t *out) {
    for (size_t i = 0; i < range->count; i += FS_LANES)
        *(fs_bits *)(out + (row->cells - 1) * range->stride + i) = fs_splat_bits((uint64_t)row->n);
    (row->tables ? draw_from_tables : draw_directly)(*range, site, *row, out);
}

void FS_NAME(fs_draw_continuous)(const fs_replicates *range, uint32_t site, fs_continuous law,
                                 size_t rows, double *out) {
    const fs_replicates r = *range;
    for (size_t row = 0; row < rows; row += 2, site++)
        for (size_t i = 0; i < r.count; i += FS_LANES) {
            fs_words words = fs_words_of_replicates(r.key, r.first + i, site);
            fs_real a, b;
            if (law == FS_NORMAL) {
                fs_normal_pair(words, &a, &b);
            } else {
                a = law == FS_UNIFORM ? fs_uniform(words.first) : fs_exponential(words.first);
                b = law == FS_UNIFORM ? fs_uniform(words.second) : fs_exponential(words.second);
            }
            fs_store(out + row * r.stride + i, a);
            fs_store(out + (row + 1) * r.stride + i, b);
        }
}

void FS_NAME(fs_draw_words)(uint64_t key, uint64_t replicate, uint32_t site, uint32_t attempt,
                            uint64_t out[2]) {
    fs_words words =
        fs_philox(key, fs_splat_bits(replicate), fs_splat_bits(site), fs_splat_bits(attempt));
    out[0] = words.first[0];
    out[1] = words.second[0];
}
