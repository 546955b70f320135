/* Reading one register of tables. */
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

#endif
