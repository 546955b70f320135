/* Small dense symmetric systems, one in each lane.
 *
 * A matrix is n by n, row by row, and only its lower triangle is read. The factorisation is
 * A = L D L' with a unit L: it needs no square root and one division per row. */
#ifndef FS_LINALG_H
#define FS_LINALG_H

#include "base/arena.h"
#include "base/lanes.h"

/* A pivot below this share of its diagonal entry has lost eleven of its sixteen digits, and is
 * taken to be zero. The test does not depend on how the variables are scaled. */
#define FS_PIVOT_TOLERANCE 1e-11

/* Overwrites the strict lower triangle with L, and the diagonal with 1 / D. Returns the lanes that
 * are not positive definite. There each failed pivot has 1 / D = 0, so that the functions below
 * act as if its variable had been left out. */
FS_INLINE fs_mask fs_factor(size_t n, fs_real *a) {
    fs_mask singular = {0};
    for (size_t i = 0; i < n; i++) {
        fs_real *row = a + i * n, pivot = row[i];
        for (size_t j = 1; j < i; j++) {
            fs_real entry = row[j];
            for (size_t k = 0; k < j; k++)
                entry -= row[k] * a[j * n + k];
            row[j] = entry;
        }
        for (size_t j = 0; j < i; j++) {
            fs_real scaled = row[j] * a[j * n + j];
            pivot -= scaled * row[j];
            row[j] = scaled;
        }
        fs_mask sound = pivot > FS_PIVOT_TOLERANCE * fs_abs(row[i]);
        row[i] = fs_select(sound, 1.0 / pivot, fs_splat(0));
        singular |= ~sound;
    }
    return singular;
}

/* b becomes L^-1 b. Returns b' A^-1 b for the b given. */
FS_INLINE fs_real fs_forward(size_t n, const fs_real *factor, fs_real *b) {
    fs_real form = {0};
    for (size_t i = 0; i < n; i++) {
        fs_real entry = b[i];
        for (size_t j = 0; j < i; j++)
            entry -= factor[i * n + j] * b[j];
        b[i] = entry;
        form += entry * entry * factor[i * n + i];
    }
    return form;
}

/* b becomes A^-1 b. Returns b' A^-1 b for the b given. */
FS_INLINE fs_real fs_solve(size_t n, const fs_real *factor, fs_real *b) {
    fs_real form = fs_forward(n, factor, b);
    for (size_t i = n; i-- > 0;) {
        fs_real entry = b[i] * factor[i * n + i];
        for (size_t j = i + 1; j < n; j++)
            entry -= factor[j * n + i] * b[j];
        b[i] = entry;
    }
    return form;
}

/* Fills both triangles of `inverse` with A^-1. */
FS_INLINE void fs_invert(size_t n, const fs_real *factor, fs_real *inverse) {
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < n; j++)
            inverse[i * n + j] = fs_splat(i == j);
        fs_solve(n, factor, inverse + i * n);
        for (size_t j = 0; j < i; j++)
            inverse[j * n + i] = inverse[i * n + j];
    }
}

/* The sum of weight[i] times rows that are `step` apart. It skips zeros, whose rows may be NaN. */
FS_INLINE fs_real fs_combine(size_t n, const double *weight, const double *rows, size_t step) {
    fs_real sum = {0};
    for (size_t i = 0; i < n; i++)
        if (weight[i] != 0)
            sum += weight[i] * fs_load(rows + i * step);
    return sum;
}

typedef struct {
    fs_real *value, *variance, *half;
} fs_wald_work;

static inline fs_wald_work fs_wald_lay_out(size_t n, size_t rows, fs_arena *arena) {
    fs_wald_work work;
    work.value = FS_TAKE(arena, fs_real, rows);
    work.variance = FS_TAKE(arena, fs_real, rows * rows);
    work.half = FS_TAKE(arena, fs_real, n);
    return work;
}

/* Wald's statistic for contrast[rows n] times estimate[n] being zero, or NaN where the contrasts'
 * covariance is singular. Entries of `estimate` and of the full covariance[n n] are `stride` apart.
 */
FS_INLINE fs_real fs_wald(size_t n, size_t rows, const double *contrast, const double *estimate,
                          const double *covariance, size_t stride, fs_wald_work work) {
    fs_real *value = work.value, *variance = work.variance, *half = work.half;
    for (size_t a = 0; a < rows; a++) {
        const double *row = contrast + a * n;
        value[a] = fs_combine(n, row, estimate, stride);
        for (size_t j = 0; j < n; j++)
            half[j] = fs_combine(n, row, covariance + j * stride, n * stride);
        for (size_t b = 0; b <= a; b++)
            variance[a * rows + b] = fs_combine(n, contrast + b * n, (double *)half, FS_LANES);
    }
    const fs_mask singular = fs_factor(rows, variance);
    return fs_select(singular, fs_splat(FS_NAN), fs_forward(rows, variance, value));
}

#endif
