/* Random two-way tables with given margins. */
#ifndef FS_RANDOM_PERMUTE_H
#define FS_RANDOM_PERMUTE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/arena.h"
#include "base/dispatch.h"

/* Tables with at most this total are permuted with a table of log-factorials. The limit decides
 * which words a draw uses, so changing it changes the streams. */
#define FS_TABLED_TOTAL 4096

/* out[k] = ln k! for k below `count`. */
void fs_log_factorials(size_t count, double *out);

/* Permutations `first` to `first + count - 1` of one replicate's table, whose cells run row by row
 * in counts[cell * cell_step]. log_factorial[k] is ln k! for k up to FS_TABLED_TOTAL. */
typedef struct {
    const int64_t *counts;
    size_t rows, columns, cell_step;
    uint64_t key, replicate;
    uint32_t first;
    size_t count, stride;
    const double *log_factorial;
} fs_permutations;

/* Fills out[cell * stride + permutation] with tables that have the same margins, as they fall
 * under independence. The padding up to a multiple of FS_MAX_LANES is written too. */
FS_DECLARE(bool, fs_permute_table, (const fs_permutations *which, int64_t *out, fs_arena *work));
#define fs_permute_table(path, ...) FS_CALL(fs_permute_table, path, __VA_ARGS__)

#endif
