/* The step test for small tables whose shape is known at compile time, so that every loop unrolls.
 *
 * This is the constraint form of the row-column model. U takes the double differences of the
 * ratios F, and G = U S U'. Then Q = (UF)' G^-1 UF, the fitted ratios are F - S U' G^-1 UF, and
 * their covariance is S - S U' G^-1 U S. For a 3 by 4 table G is 2 by 2. */
#ifndef FS_ORDINAL_SMALL_STEPS_H
#define FS_ORDINAL_SMALL_STEPS_H

#include "base/elementary.h"
#include "fit/linalg.h"
#include "wls.h"

enum { MOST_ROWS = 4, MOST_CELLS = 20, MOST_CUTS = 12, MOST_DF = 6 };

#define foreach(index, end) _Pragma("GCC unroll 20") for (int index = 0; index < (end); index++)

typedef struct {
    fs_real misfit, model, sample;
} step_summary;

/* For positive cells. `ratio` holds odds ratios at first, and cross[cut][contrast] is S U'. */
typedef struct {
    fs_real ratio[MOST_CUTS], variance[MOST_CUTS], cross[MOST_CUTS][MOST_DF];
} small_sample;

/* The weight of row or column `at` in the second difference that starts at `first`. */
FS_INLINE int second_difference(int first, int at) {
    return at == first + 1 ? -2 : at == first || at == first + 2;
}

FS_INLINE void small_local(int rows, int columns, const fs_real *cell, small_sample *s) {
    fs_real inverse[MOST_CELLS];
    foreach (k, rows * columns)
        inverse[k] = 1.0 / cell[k];
    foreach (cut, (rows - 1) * (columns - 1)) {
        const int i = cut / (columns - 1), j = cut % (columns - 1);
        const fs_real *n = cell + i * columns + j, *v = inverse + i * columns + j;
        s->ratio[cut] = n[0] * n[columns + 1] * (v[1] * v[columns]);
        s->variance[cut] = (v[0] + v[1]) + (v[columns] + v[columns + 1]);
        foreach (u, (rows - 2) * (columns - 2)) {
            /* Adding to minus zero changes nothing, so the compiler drops the first sum. */
            fs_real sum = fs_splat(-0.0);
            foreach (k, 4) {
                const int weight = second_difference(u / (columns - 2), i + k / 2) *
                                   second_difference(u % (columns - 2), j + k % 2);
                if (weight)
                    sum += v[k / 2 * columns + k % 2] * (double)(k % 3 ? -weight : weight);
            }
            s->cross[cut][u] = sum;
        }
    }
}

/* Under product-multinomial sampling. The ratio at (i, j) moves with the share of row t to the left
 * of its cut, by slope[0] for t <= i and by -slope[1] below. Two such shares of one row have the
 * covariance left[j] right[l] / total, for j <= l. */
FS_INLINE void small_cumulative(int rows, int columns, const fs_real *cell, small_sample *s) {
    const int across = columns - 1, cuts = (rows - 1) * across;
    fs_real left[MOST_CELLS], right[MOST_CELLS], scaled[MOST_CELLS], slope[MOST_CUTS][2];
    foreach (t, rows) {
        fs_real *l = left + t * across, *r = right + t * across;
        const fs_real *n = cell + t * columns;
        l[0] = n[0];
        r[across - 1] = n[across];
        foreach (j, across - 1) {
            l[j + 1] = l[j] + n[j + 1];
            r[across - 2 - j] = r[across - 1 - j] + n[across - 1 - j];
        }
        fs_real per_total = 1.0 / (l[1] + r[1]);
        foreach (j, across) {
            l[j] *= per_total;
            r[j] *= per_total;
            scaled[t * across + j] = l[j] * per_total;
        }
    }
    foreach (cut, cuts) {
        const int i = cut / across, j = cut % across;
        fs_real a = left[j], b = right[j], c = left[cuts + j], d = right[cuts + j];
        foreach (t, i) {
            a += left[(t + 1) * across + j];
            b += right[(t + 1) * across + j];
        }
        foreach (t, rows - 2 - i) {
            c += left[(rows - 2 - t) * across + j];
            d += right[(rows - 2 - t) * across + j];
        }
        const fs_real ab = a * b, cd = c * d, ad = a * d, per_abcd = 1.0 / (ab * cd);
        slope[cut][0] = (double)(i + 1) * cd * per_abcd;
        slope[cut][1] = (double)(rows - 1 - i) * ab * per_abcd;
        s->ratio[cut] = ad * ad * per_abcd;
    }
    /* The covariance of each ratio with the step from one row of cuts to the next, in column l. */
    foreach (cut, cuts) {
        const int i = cut / across, j = cut % across;
        fs_real step[MOST_ROWS][MOST_CELLS / 3];
        foreach (l, across) {
            fs_real within[MOST_ROWS];
            foreach (t, rows)
                within[t] = scaled[t * across + (j < l ? j : l)] *
                            right[t * across + (j < l ? l : j)] * slope[cut][t > i];
            foreach (k, rows - 2) {
                const fs_real *g = slope[k * across + l], *h = slope[(k + 1) * across + l];
                fs_real sum = fs_splat(-0.0);
                foreach (t, rows) {
                    fs_real change = t <= k       ? g[0] - h[0]
                                     : t == k + 1 ? -(g[1] + h[0])
                                                  : h[1] - g[1];
                    sum = t <= i ? sum + within[t] * change : sum - within[t] * change;
                }
                step[k][l] = sum;
            }
            if (l == j) {
                fs_real upper = fs_splat(-0.0), lower = upper;
                foreach (t, rows)
                    *(t <= i ? &upper : &lower) += within[t];
                s->variance[cut] = upper * slope[cut][0] + lower * slope[cut][1];
            }
        }
        foreach (u, (rows - 2) * (columns - 2)) {
            const fs_real *at = &step[u / (columns - 2)][u % (columns - 2)];
            s->cross[cut][u] = at[0] - at[1];
        }
    }
}

/* The largest z^2 so far, over the product of the variances so far: divisions are slow. */
typedef struct {
    fs_real square, variance;
} largest_z;

FS_INLINE largest_z with_z(largest_z z, int cut, fs_real value, fs_real variance) {
    if (cut == 0)
        return (largest_z){value * value, variance};
    return (largest_z){fs_max(z.square * variance, value * value * z.variance),
                       z.variance * variance};
}

/* From a sample whose ratios are logarithms by now. */
FS_INLINE step_summary small_steps(int rows, int columns, const small_sample *s) {
    const int across = columns - 1, df = (rows - 2) * (columns - 2);
    fs_real g[MOST_DF * MOST_DF], gap[MOST_DF];
    foreach (u, df) {
        const int at = u / (columns - 2) * across + u % (columns - 2), under = at + across;
        gap[u] = (s->ratio[at] - s->ratio[under]) - (s->ratio[at + 1] - s->ratio[under + 1]);
        foreach (v, u + 1)
            g[u * df + v] = (s->cross[at][v] - s->cross[under][v]) -
                            (s->cross[at + 1][v] - s->cross[under + 1][v]);
    }
    fs_factor((size_t)df, g);
    const fs_real misfit = fs_forward((size_t)df, g, gap);
    largest_z model = {{0}, {0}}, sample = model;
    foreach (cut, (rows - 1) * across) {
        fs_real fitted = s->ratio[cut], variance = s->variance[cut], cross[MOST_DF];
        sample = with_z(sample, cut, fitted, variance);
        foreach (u, df) {
            cross[u] = s->cross[cut][u];
            foreach (v, u)
                cross[u] -= g[u * df + v] * cross[v];
            fs_real gain = cross[u] * g[u * df + u];
            fitted -= gain * gap[u];
            variance -= gain * cross[u];
        }
        model = with_z(model, cut, fitted, variance);
    }
    return (step_summary){misfit, model.square / model.variance, sample.square / sample.variance};
}

#endif
