/* Every table of a scenario in turn, with its probability. */
#include "ordinal.h"

/* Steps to the next table, and returns the first cell that changed. */
static size_t advance(const uint8_t *last, size_t cells, int64_t *state) {
    /* What the later cells of the group hold is gathered in its last one. */
    size_t end = cells - 1;
    for (size_t k = cells - 1; k-- > 0;) {
        if (last[k]) {
            end = k;
        } else if (state[end] > 0) {
            state[end]--;
            state[k]++;
            return k;
        } else {
            state[end] = state[k];
            state[k] = 0;
        }
    }
    return 0;
}

void fs_enumerate_tables(const fs_table_space *space, int64_t *state, double *product, size_t count,
                         size_t stride, int64_t *out, double *weights) {
    const fs_table_space s = *space;
    size_t changed = 0;
    product[0] = 1;
    for (size_t i = 0; i < count; i++) {
        for (size_t k = changed; k < s.cells; k++)
            product[k + 1] = product[k] * s.factors[s.start[k] + state[k]];
        weights[i] = product[s.cells];
        for (size_t k = 0; k < s.cells; k++)
            out[(size_t)s.place[k] * stride + i] = state[k];
        changed = advance(s.last, s.cells, state);
    }
}
