/* The tail of the largest of several correlated standard normal variables. */
#ifndef FS_MAXIMA_H
#define FS_MAXIMA_H

#include <stdbool.h>
#include <stddef.h>

#include "dispatch.h"

#define FS_MOST_MAXIMA 7

typedef struct {
    size_t count, k;
    /* [count k k] No correlation is -1. A variable with no variance is left out. */
    const double *covariance;
    /* Whether it is the largest absolute value. */
    bool two_sided;
    /* Where the rank is above 3, the integral is a mean over these points and their opposites.
     * They are spread evenly over the unit sphere in 2 (k / 2) dimensions. */
    size_t points;
    const double *sphere;
} fs_maxima;

/* tail[i] is the chance that the largest of the standardised variables reaches bound[i]. */
FS_DECLARE(void, fs_largest_normal, (const fs_maxima *of, const double *bound, double *tail));
#define fs_largest_normal(path, ...) FS_CALL(fs_largest_normal, path, __VA_ARGS__)

#define FS_MOST_WITH_CONTROL 64

/* The same for up to that many variables, whose `covariance` is a correlation with the entries
 * l_i l_j, as when groups share a control. It is NaN for any other. The sphere has no part. */
FS_DECLARE(void, fs_common_control, (const fs_maxima *of, const double *bound, double *tail));
#define fs_common_control(path, ...) FS_CALL(fs_common_control, path, __VA_ARGS__)

#endif
