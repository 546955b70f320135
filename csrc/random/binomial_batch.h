/* Many binomial draws at once, with the very values of fs_binomial_draw. For *_lanes.c files.
 *
 * One register by itself waits for its slowest lane, and for a long chain of dependent steps. A
 * batch goes through short stages, and only the draws that need another stage enter it. */
#ifndef FS_BINOMIAL_BATCH_H
#define FS_BINOMIAL_BATCH_H

#include "philox.h"

/* A multiple of FS_ABREAST registers on every path. */
#define FS_BATCH 192
#define FS_BATCH_REGISTERS (FS_BATCH / FS_LANES)

typedef struct {
    fs_bits replicate[FS_BATCH_REGISTERS], site[FS_BATCH_REGISTERS];
    fs_real n[FS_BATCH_REGISTERS], p[FS_BATCH_REGISTERS];
    /* OUT */
    fs_real drawn[FS_BATCH_REGISTERS];
} __attribute__((aligned(64))) fs_binomial_batch;

/* How many registers a batch uses when `left` draws remain. */
FS_INLINE size_t fs_batch_registers(size_t left) {
    return left < FS_BATCH ? (left + FS_LANES - 1) / FS_LANES : FS_BATCH_REGISTERS;
}

/* Draws every lane of the first `used` registers. */
void FS_NAME(fs_binomial_draws)(uint64_t key, size_t used, fs_binomial_batch *batch);

#endif
