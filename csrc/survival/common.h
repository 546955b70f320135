/* What the survival kernels share: array shapes, and the check for an interrupt in long work. */
#ifndef FS_SURVIVAL_COMMON_H
#define FS_SURVIVAL_COMMON_H

#include "survival.h"

/* A rounded time such as 3 * 0.1 counts as the 0.3 that it stands for. */
#define FS_NEAR_TIME 1e-12

static inline size_t fs_padded(size_t n) {
    return (n + FS_MAX_LANES - 1) / FS_MAX_LANES * FS_MAX_LANES;
}

static inline const void *fs_row(fs_column column, size_t replicate) {
    return column.data + (ptrdiff_t)replicate * column.stride;
}

/* The entries of a lower triangle of order n, which is packed row by row. */
#define FS_TRIANGLE(n) ((n) * ((n) + 1) / 2)

/* A total, a vector and a packed triangle: 1 + p + p (p + 1) / 2 numbers. They hold a
 * log-likelihood with its score and information, or the sums of r, r x and r x x'. */
#define FS_MOMENTS(p) (1 + (p) + FS_TRIANGLE(p))

/* Runs call(p) with p a constant where it is small, so that its loops unroll into registers. */
#define FS_SMALL_P 3
#define FS_WITH_CONSTANT(p, call)                                                                  \
    ((p) == 1 ? call(1) : (p) == 2 ? call(2) : (p) == 3 ? call(3) : call(p))

typedef struct {
    bool (*interrupted)(void);
    size_t operations;
    bool stopped;
} fs_watch;

/* Counts arithmetic, and looks for an interrupt every few hundredths of a second. */
static inline bool fs_must_stop(fs_watch *watch, size_t operations) {
    watch->operations += operations;
    if (watch->operations > 100000000 && !watch->stopped) {
        watch->operations = 0;
        watch->stopped = watch->interrupted();
    }
    return watch->stopped;
}

#endif
