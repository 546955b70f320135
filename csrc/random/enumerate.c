#include "enumerate.h"

#include <string.h>

/* Steps to the next state in lexical order, and from the last to the first. Returns the first cell
 * that changed. */
static size_t advance(size_t cells, int64_t *state) {
    int64_t *rest = state + cells - 1;
    for (size_t k = cells - 1; k-- > 0;) {
        if (*rest > 0) {
            --*rest;
            state[k]++;
            return k;
        }
        *rest = state[k];
        state[k] = 0;
    }
    return 0;
}

/* Repeats the first `period` of `count` eight-byte items. */
static void repeat(void *items, size_t period, size_t count) {
    for (size_t done = period; done < count; done *= 2)
        memcpy((char *)items + 8 * done, items, 8 * (done < count - done ? done : count - done));
}

bool fs_enumerate_group(const fs_cell_group *group, int64_t *state, size_t count, size_t stride,
                        int64_t *out, double *weights, fs_arena *work) {
    const fs_cell_group g = *group;
    double *product = FS_TAKE(work, double, g.cells + 1);
    if (!fs_arena_fits(work))
        return false;
    const size_t period = g.period < count ? g.period : count;
    size_t changed = 0, end = g.first_run;
    product[0] = 1;
    for (size_t i = 0; i < period; i = end, end += g.run) {
        end = end < period ? end : period;
        for (size_t k = changed; k < g.cells; k++)
            product[k + 1] = product[k] * g.factors[g.start[k] + state[k]];
        const double probability = product[g.cells];
        if (g.run == 1) {
            weights[i] *= probability;
            for (size_t k = 0; k < g.cells; k++)
                out[(size_t)g.place[k] * stride + i] = state[k];
        } else {
            for (size_t at = i; at < end; at++)
                weights[at] *= probability;
            for (size_t k = 0; k < g.cells; k++) {
                int64_t value = state[k], *row = out + (size_t)g.place[k] * stride;
                for (size_t at = i; at < end; at++)
                    row[at] = value;
            }
        }
        changed = advance(g.cells, state);
    }
    repeat(weights, period, count);
    for (size_t k = 0; k < g.cells; k++)
        repeat(out + (size_t)g.place[k] * stride, period, count);
    return true;
}
