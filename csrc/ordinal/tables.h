/* What the fits to one register of tables share. */
#ifndef FS_ORDINAL_TABLES_H
#define FS_ORDINAL_TABLES_H

#include "base/lanes.h"
#include "ordinal.h"

/* One cell of the tables from `first` on. Lanes past the end repeat the last table. */
FS_INLINE fs_real fs_load_cell(const fs_tables *tables, size_t cell, size_t first) {
    const int64_t *from = tables->counts + cell * tables->stride + first;
    const size_t left = tables->count - first;
    if (__builtin_expect(left >= FS_LANES, 1))
        return fs_to_real(*(const fs_int *)from);
    int64_t counts[FS_LANES];
    for (size_t lane = 0; lane < FS_LANES; lane++)
        counts[lane] = from[lane < left ? lane : left - 1];
    return fs_to_real(*(const fs_int *)counts);
}

/* A count after the rule for zeros. */
FS_INLINE fs_real fs_ruled_cell(const fs_ratios *ratios, fs_real count) {
    return (count + ratios->added) + fs_only(count == 0.0, fs_splat(ratios->zero));
}

/* x, or NaN in the lanes whose status is not FS_OK. */
FS_INLINE fs_real fs_if_ok(fs_int status, fs_real x) {
    return fs_select(status == 0, x, fs_splat(FS_NAN));
}

/* Both triangles of the last p by p block of the inverse of a matrix, from its n by n factor L D L'
 * (see linalg.h), by the recurrence Z = D^-1 L^-1 + (I - L') Z. */
FS_INLINE void fs_trailing_inverse(size_t n, const fs_real *factor, size_t p, fs_real *inverse) {
    for (size_t i = p; i-- > 0;) {
        const fs_real *block = factor + (n - p) * (n + 1);
        fs_real diagonal = block[i * n + i];
        for (size_t j = i + 1; j < p; j++) {
            fs_real entry = {0};
            for (size_t k = i + 1; k < p; k++)
                entry -= block[k * n + i] * inverse[j * p + k];
            inverse[i * p + j] = inverse[j * p + i] = entry;
            diagonal -= block[j * n + i] * entry;
        }
        inverse[i * p + i] = diagonal;
    }
}

#endif
