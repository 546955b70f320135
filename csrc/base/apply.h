/* The elementary functions over arrays, for tables that Python prepares: NumPy's own functions
 * differ in the last bit from one CPU to the next. */
#ifndef FS_APPLY_H
#define FS_APPLY_H

#include <stddef.h>

#include "dispatch.h"

typedef enum { FS_LOG, FS_LOG1P, FS_EXP, FS_EXPM1, FS_NORMAL_CDF, FS_SIN, FS_COS } fs_function;

/* out[i] = function(x[i]). FS_SIN and FS_COS take turns, not radians. */
FS_DECLARE(void, fs_apply, (fs_function function, size_t n, const double *x, double *out));
#define fs_apply(path, ...) FS_CALL(fs_apply, path, __VA_ARGS__)

#endif
