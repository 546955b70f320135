/* The functions of linalg.h, for a matrix whose first `banded` rows are tridiagonal: the intercepts
 * of a cumulative model with parallel slopes. The factor keeps those zeros, so they are skipped. */
#ifndef FS_BANDED_H
#define FS_BANDED_H

#include "fit/linalg.h"

FS_INLINE fs_mask fs_factor_banded(size_t n, size_t banded, fs_real *a) {
    if (!banded)
        return fs_factor(n, a);
    fs_mask singular = {0};
    for (size_t i = 0; i < n; i++) {
        const size_t first = i && i < banded ? i - 1 : 0;
        fs_real *row = a + i * n, pivot = row[i];
        for (size_t j = first + 1; j < i; j++)
            for (size_t k = j < banded ? j - 1 : 0; k < j; k++)
                row[j] -= row[k] * a[j * n + k];
        for (size_t j = first; j < i; j++) {
            const fs_real scaled = row[j] * a[j * n + j];
            pivot -= scaled * row[j];
            row[j] = scaled;
        }
        const fs_mask sound = pivot > FS_PIVOT_TOLERANCE * fs_abs(row[i]);
        row[i] = fs_only(sound, 1.0 / pivot);
        singular |= ~sound;
    }
    return singular;
}

FS_INLINE fs_real fs_solve_banded(size_t n, size_t banded, const fs_real *factor, fs_real *b) {
    if (!banded)
        return fs_solve(n, factor, b);
    fs_real last = b[0], form = last * last * factor[0];
    for (size_t i = 1; i < banded; i++) {
        b[i] = last = b[i] - factor[i * n + i - 1] * last;
        form += last * last * factor[i * n + i];
    }
    for (size_t i = banded; i < n; i++) {
        fs_real entry = b[i];
        for (size_t j = 0; j < i; j++)
            entry -= factor[i * n + j] * b[j];
        b[i] = entry;
        form += entry * entry * factor[i * n + i];
    }
    for (size_t i = n; i-- > 0;) {
        fs_real entry = b[i] * factor[i * n + i];
        for (size_t j = i < banded ? banded : i + 1; j < n; j++)
            entry -= factor[j * n + i] * b[j];
        if (i + 1 < banded)
            entry -= factor[(i + 1) * n + i] * last;
        b[i] = last = entry;
    }
    return form;
}

#endif
