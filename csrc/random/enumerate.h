/* Every table of a scenario in turn, with its probability, for exact size and power. */
#ifndef FS_RANDOM_ENUMERATE_H
#define FS_RANDOM_ENUMERATE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/arena.h"

/* Cells that share a fixed total. `place` is a cell's row in the output, and a state's probability
 * is the product of factors[start[cell] + its count]. The first state lasts for `first_run` tables
 * and each later one for `run`; after `period` tables the group and the weights so far repeat. */
typedef struct {
    size_t cells, first_run, run, period;
    const int64_t *place, *start;
    const double *factors;
} fs_cell_group;

/* Writes the group's cells in `count` tables, in lexical order from state[cells], and multiplies
 * the weights by their probabilities. `state` is overwritten. */
bool fs_enumerate_group(const fs_cell_group *group, int64_t *state, size_t count, size_t stride,
                        int64_t *out, double *weights, fs_arena *work);

/* out[k] = P(K = first + k) for a Poisson count with a positive mean, and k below `count`. */
void fs_poisson_masses(double mean, double first, size_t count, double *out);

#endif
