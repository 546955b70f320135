/* The classical tests of independence in a two-way table. */
#include "base/saddle.h"
#include "base/status.h"
#include "tables.h"

/* The rows or the columns: their totals, scratch of the same length, and how many are not empty. */
typedef struct {
    size_t size;
    fs_real *total, *spare, used;
} margin;

typedef struct {
    margin rows, columns;
    fs_real *cell, total;
} table;

typedef struct {
    fs_real statistic, df;
} result;

FS_INLINE margin lay_out_margin(size_t size, fs_arena *work) {
    margin m = {.size = size};
    m.total = FS_TAKE(work, fs_real, size);
    m.spare = FS_TAKE(work, fs_real, size);
    return m;
}

FS_INLINE fs_real inverse_or_zero(fs_real x) { return fs_only(x > 0.0, 1.0 / x); }

FS_INLINE void load(table *t, const fs_tables *tables, size_t first) {
    t->total = t->rows.used = t->columns.used = fs_splat(0);
    for (size_t j = 0; j < t->columns.size; j++)
        t->columns.total[j] = fs_splat(0);
    for (size_t i = 0, k = 0; i < t->rows.size; i++) {
        fs_real sum = {0};
        for (size_t j = 0; j < t->columns.size; j++, k++) {
            fs_real count = t->cell[k] = fs_load_cell(tables, k, first);
            sum += count;
            t->columns.total[j] += count;
        }
        t->total += t->rows.total[i] = sum;
        t->rows.used += fs_one_if(sum > 0.0);
    }
    for (size_t j = 0; j < t->columns.size; j++)
        t->columns.used += fs_one_if(t->columns.total[j] > 0.0);
}

/* Pearson's X^2, or the likelihood ratio G^2 as a sum of terms that are never negative. */
FS_INLINE result chi_square(const table *t, bool pearson) {
    const margin r = t->rows, c = t->columns;
    fs_real sum = {0}, per_total = 1.0 / t->total;
    for (size_t i = 0, k = 0; i < r.size; i++)
        for (size_t j = 0; j < c.size; j++, k++) {
            fs_real mean = r.total[i] * per_total * c.total[j], count = t->cell[k];
            fs_mask seen = count > 0.0;
            if (pearson)
                sum += fs_only(mean > 0.0, (count - mean) * (count - mean) / mean);
            else
                sum += 2.0 * fs_select(seen,
                                       fs_half_deviance(fs_select(seen, count, fs_splat(1)),
                                                        fs_select(seen, mean, fs_splat(1))),
                                       mean);
        }
    return (result){sum, (r.used - 1.0) * (c.used - 1.0)};
}

/* Leaves the centred scores in `spare`, and returns their sum of squares. They are first taken from
 * a score in use, so that the sum is exactly zero if no other is. */
FS_INLINE fs_real centre(margin m, const double *scores, fs_real total) {
    fs_real origin = {0}, mean = {0}, squares = {0};
    for (size_t k = 0; k < m.size; k++)
        origin = fs_select(m.total[k] > 0.0, fs_splat(scores[k]), origin);
    for (size_t k = 0; k < m.size; k++)
        mean += (scores[k] - origin) * m.total[k];
    mean /= total;
    for (size_t k = 0; k < m.size; k++) {
        fs_real centred = m.spare[k] = (scores[k] - origin) - mean;
        squares += centred * centred * m.total[k];
    }
    return squares;
}

FS_INLINE fs_real row_score(const table *t, size_t row) {
    fs_real sum = {0};
    for (size_t j = 0; j < t->columns.size; j++)
        sum += t->cell[row * t->columns.size + j] * t->columns.spare[j];
    return sum;
}

/* sqrt(N - 1) times the correlation of the scores. */
FS_INLINE result linear_by_linear(const table *t, const double *scores) {
    fs_real product = {0}, squares = centre(t->rows, scores, t->total) *
                                     centre(t->columns, scores + t->rows.size, t->total);
    for (size_t i = 0; i < t->rows.size; i++)
        product += t->rows.spare[i] * row_score(t, i);
    return (result){.statistic = product * fs_sqrt((t->total - 1.0) / squares)};
}

/* N - 1 times the share of the mid-ranks' sum of squares that lies between the rows. */
FS_INLINE result kruskal_wallis(const table *t) {
    const margin c = t->columns;
    fs_real before = {0}, squares = {0}, between = {0};
    for (size_t j = 0; j < c.size; j++) {
        fs_real rank = c.spare[j] = before - (t->total - before - c.total[j]);
        squares += rank * rank * c.total[j];
        before += c.total[j];
    }
    for (size_t i = 0; i < t->rows.size; i++) {
        fs_real sum = row_score(t, i);
        between += sum * sum * inverse_or_zero(t->rows.total[i]);
    }
    return (result){(t->total - 1.0) * between / squares, t->rows.used - 1.0};
}

/* The pairs, and a sixth of the ordered triples, that are not all in one category. */
FS_INLINE void count_untied(margin m, fs_real *pairs, fs_real *triples) {
    fs_real before = *pairs = *triples = fs_splat(0);
    for (size_t k = 0; k < m.size; k++) {
        fs_real across = before * m.total[k];
        before += m.total[k];
        *pairs += across;
        *triples += 0.5 * across * (before - 2.0);
    }
}

/* Concordant less discordant pairs, over the exact standard deviation given the ties. */
FS_INLINE result jonckheere_terpstra(const table *t) {
    const margin c = t->columns;
    const fs_real n = t->total;
    fs_real excess = {0}, above = {0}, pairs[2], triples[2];
    for (size_t j = 0; j < c.size; j++)
        c.spare[j] = fs_splat(0);
    for (size_t i = 0, k = 0; i < t->rows.size; i++) {
        fs_real before = {0};
        for (size_t j = 0; j < c.size; j++, k++) {
            excess += t->cell[k] * (before - (above - before - c.spare[j]));
            before += c.spare[j];
            c.spare[j] += t->cell[k];
        }
        above += t->rows.total[i];
    }
    count_untied(t->rows, &pairs[0], &triples[0]);
    count_untied(c, &pairs[1], &triples[1]);
    fs_real variance =
        (2.0 * pairs[0] * pairs[1] + 4.0 * triples[0] * triples[1] * inverse_or_zero(n - 2.0)) /
        (n * (n - 1.0));
    return (result){.statistic = excess / fs_sqrt(variance)};
}

/* Leaves 1 / (before x after) in `spare` for the cut after each category, or zero where that cut
 * has an empty side or repeats another. Returns the scale of the cumulative chi-square: the mean
 * over cuts of the summed squared correlations with all cuts. The squared correlation of two cuts
 * is the ratio of their odds. */
FS_INLINE fs_real weigh_cuts(margin m, fs_real total) {
    fs_real before = {0}, earlier_odds = {0}, correlations = {0};
    for (size_t k = 0; k + 1 < m.size; k++) {
        before += m.total[k];
        fs_real after = total - before;
        fs_real weight = m.spare[k] = fs_only(m.total[k] > 0.0, inverse_or_zero(before * after));
        correlations += earlier_odds * (after * after * weight);
        earlier_odds += before * before * weight;
    }
    return 1.0 + 2.0 * correlations / (m.used - 1.0);
}

/* Hirotsu's sum of Pearson statistics, over the tables that are collapsed to two columns, or to two
 * rows and two columns. It is referred to the multiple of a chi-square with its two moments. */
FS_INLINE result cumulative_chi_square(const table *t, bool both) {
    const margin r = t->rows, c = t->columns;
    const fs_real n = t->total;
    fs_real scale = weigh_cuts(c, n), sum = {0}, to_left = {0};
    if (both)
        scale *= weigh_cuts(r, n);
    else
        for (size_t i = 0; i < r.size; i++)
            r.spare[i] = inverse_or_zero(r.total[i] * n);
    for (size_t j = 0; j + 1 < c.size; j++) {
        fs_real gap = {0}, part = {0};
        to_left += c.total[j];
        for (size_t i = 0; i + both < r.size; i++) {
            fs_real *at = t->cell + i * c.size + j;
            if (j > 0)
                at[0] += at[-1];
            if (!both)
                gap = fs_splat(0);
            gap += at[0] * n - r.total[i] * to_left;
            part += gap * gap * r.spare[i];
        }
        sum += part * c.spare[j];
    }
    return (result){n * sum / scale, (r.used - 1.0) * (c.used - 1.0) / scale};
}

FS_INLINE result run(const table *t, fs_classical test, const double *scores) {
    switch (test) {
    case FS_PEARSON:
        return chi_square(t, true);
    case FS_LIKELIHOOD_RATIO:
        return chi_square(t, false);
    case FS_LINEAR_BY_LINEAR:
        return linear_by_linear(t, scores);
    case FS_KRUSKAL_WALLIS:
        return kruskal_wallis(t);
    case FS_JONCKHEERE_TERPSTRA:
        return jonckheere_terpstra(t);
    default:
        return cumulative_chi_square(t, test == FS_CUMULATIVE_BOTH);
    }
}

bool FS_NAME(fs_test_independence)(const fs_tables *tables, fs_classical test, const double *scores,
                                   double *statistic, double *df, uint8_t *status, fs_arena *work) {
    const fs_tables from = *tables;
    table t = {.cell = FS_TAKE(work, fs_real, from.rows * from.columns)};
    t.rows = lay_out_margin(from.rows, work);
    t.columns = lay_out_margin(from.columns, work);
    if (!fs_arena_fits(work))
        return false;
    for (size_t i = 0; i < from.count; i += FS_LANES) {
        load(&t, &from, i);
        result found = run(&t, test, scores);
        fs_mask varies = (t.rows.used > 1.0) & (t.columns.used > 1.0);
        varies &= fs_is_finite(found.statistic);
        fs_store(statistic + i, fs_if_ok(~varies, found.statistic));
        fs_store(df + i, fs_only(varies, found.df));
        fs_store_bytes(status + i, FS_LANES, ~varies & FS_NO_VARIATION);
    }
    return true;
}
