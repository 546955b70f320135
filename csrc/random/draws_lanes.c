#include "draws.h"

#include "alias.h"
#include "binomial_batch.h"

/* Replicates are drawn this many at a time, so that their words stay in the nearest cache. */
enum { TILE = 192 };

static void fill_words(uint64_t key, uint64_t first, size_t count, uint32_t site, fs_words *out) {
    for (size_t i = 0; i < count; i += FS_ABREAST * FS_LANES, out += FS_ABREAST)
        fs_philox_abreast(key, first + i + fs_lane_index(), FS_LANES, fs_splat_bits(site), 0,
                          fs_splat_bits(0), out);
}

/* The row of the last cell holds the trials that are left, so each pass over the replicates is
 * free of dependencies. One site serves two cells of a whole plan, and one of a split plan. */
static void draw_from_tables(fs_replicates range, uint32_t site, fs_multinomial row, int64_t *out) {
    const int bits = row.plan.bits, wide_bits = row.plan.wide_bits;
    fs_words words[TILE / FS_LANES];
    for (size_t start = 0; start < range.count; start += TILE) {
        const size_t count = range.count - start < TILE ? range.count - start : TILE;
        fs_bits *left = (fs_bits *)(out + (row.cells - 1) * range.stride + start);
        for (size_t cell = 0; cell + 1 < row.cells; cell++) {
            const uint64_t *tables = row.tables + cell * row.plan.per_cell;
            fs_bits *drawn = (fs_bits *)(out + cell * range.stride + start);
            if (wide_bits || cell % 2 == 0)
                fill_words(range.key, range.first + start, count, site + cell, words);
            for (size_t k = 0; !wide_bits && k * FS_LANES < count; k++) {
                fs_bits trials = left[k], word = ((fs_bits *)words)[2 * k + cell % 2];
                left[k] = trials - (drawn[k] = fs_alias_draw(tables, trials << bits, bits, word));
            }
            for (size_t k = 0; wide_bits && k * FS_LANES < count; k++) {
                fs_bits trials = left[k], steps = trials >> bits, many = steps << bits;
                fs_real mean = fs_to_real((fs_int)many) * row.share[cell];
                fs_bits sum = fs_alias_draw(tables, (trials - many) << bits, bits, words[k].first) +
                              fs_alias_draw(tables + ((size_t)1 << 2 * bits), steps << wide_bits,
                                            wide_bits, words[k].second) +
                              (fs_bits)fs_window_start(mean, wide_bits);
                left[k] = trials - (drawn[k] = sum);
            }
        }
    }
}

static void draw_directly(fs_replicates range, uint32_t site, fs_multinomial row, int64_t *out) {
    fs_binomial_batch batch;
    for (size_t start = 0; start < range.count; start += FS_BATCH) {
        const size_t used = fs_batch_registers(range.count - start);
        fs_int *left = (fs_int *)(out + (row.cells - 1) * range.stride + start);
        for (size_t cell = 0; cell + 1 < row.cells; cell++) {
            for (size_t i = 0; i < used; i++) {
                batch.replicate[i] = range.first + start + i * FS_LANES + fs_lane_index();
                batch.site[i] = fs_splat_bits(site + cell);
                batch.n[i] = fs_to_real(left[i]);
                batch.p[i] = fs_splat(row.share[cell]);
            }
            FS_NAME(fs_binomial_draws)(range.key, used, &batch);
            fs_int *drawn = (fs_int *)(out + cell * range.stride + start);
            for (size_t i = 0; i < used; i++)
                left[i] -= drawn[i] = fs_to_int(batch.drawn[i]);
        }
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
