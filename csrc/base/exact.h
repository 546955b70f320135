/* Sums of doubles and of their products with no rounding at all, so that neither the order nor
 * the grouping of the terms can change a bit of the result. */
#ifndef FS_EXACT_H
#define FS_EXACT_H

#include <stddef.h>
#include <stdint.h>

#include "dispatch.h"

/* Every product of two doubles is a whole multiple of 2^-FS_EXACT_SCALE and is below 2^2048. */
#define FS_EXACT_SCALE 2148
#define FS_EXACT_LIMBS 136

/* The number sum(limb[k] 2^(32 k)) / 2^FS_EXACT_SCALE. Between calls every limb but the last is
 * in [0, 2^32). */
typedef struct {
    int64_t limb[FS_EXACT_LIMBS];
} fs_exact;

/* Adds x[i] y[i] for i < n, or x[i] where y is NULL. All values must be finite. */
FS_DECLARE(void, fs_exact_add, (fs_exact * sum, size_t n, const double *x, const double *y));
#define fs_exact_add(path, ...) FS_CALL(fs_exact_add, path, __VA_ARGS__)

#endif
