/* The categories that data sets lack. */
#include "regression.h"

/* Replicates that are handled together, so that their rows are read along the memory. */
#define TILE 64

void fs_present_categories(const fs_count_block *block, size_t units, size_t categories,
                           uint8_t *present) {
    const fs_count_block data = *block;
    for (size_t at = 0; at < data.replicates; at += TILE) {
        const ptrdiff_t count = data.replicates - at < TILE ? data.replicates - at : TILE;
        for (size_t k = 0; k < categories; k++) {
            const int64_t *row = data.counts + (ptrdiff_t)at * data.replicate_step +
                                 (ptrdiff_t)k * data.category_step;
            int64_t seen[TILE] = {0};
            /* A common category is soon seen in every replicate. */
            ptrdiff_t known = 0;
            for (size_t unit = 0; unit < units && known < count; unit++) {
                const int64_t *own = row + (ptrdiff_t)unit * data.unit_step;
                for (ptrdiff_t i = known; i < count; i++)
                    seen[i] |= own[i * data.replicate_step];
                while (known < count && seen[known])
                    known++;
            }
            for (ptrdiff_t i = 0; i < count; i++)
                present[k * data.replicates + at + (size_t)i] = seen[i] != 0;
        }
    }
}

void fs_without_absent(const fs_count_block *block, size_t units, const uint8_t *present,
                       const int64_t *chosen, size_t count, size_t left, size_t stride,
                       int64_t *out) {
    const fs_count_block data = *block;
    for (size_t at = 0; at < count; at += TILE) {
        const size_t here = count - at < TILE ? count - at : TILE;
        size_t next[TILE] = {0};
        ptrdiff_t place[TILE];
        for (size_t k = 0; k < left; k++) {
            for (size_t i = 0; i < here; i++) {
                const int64_t replicate = chosen[at + i];
                while (!present[next[i] * data.replicates + (size_t)replicate])
                    next[i]++;
                place[i] =
                    replicate * data.replicate_step + (ptrdiff_t)next[i]++ * data.category_step;
            }
            for (size_t unit = 0; unit < units; unit++)
                for (size_t i = 0; i < here; i++)
                    out[(unit * left + k) * stride + at + i] =
                        data.counts[(ptrdiff_t)unit * data.unit_step + place[i]];
        }
    }
}
