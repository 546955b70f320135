/* Two-by-two tables: a and c are the events of the two arms, and b and d the other subjects. */
#include "base/elementary.h"
#include "base/status.h"
#include "meta.h"

typedef struct {
    fs_real a, b, c, d;
} table;

/* Lanes past the last replicate repeat it. */
FS_INLINE fs_real load(fs_meta_matrix from, size_t study, size_t first, size_t left) {
    const double *start =
        from.values + (ptrdiff_t)study * from.study_step + (ptrdiff_t)first * from.replicate_step;
    if (from.replicate_step == 0)
        return fs_splat(*start);
    if (from.replicate_step == 1 && left >= FS_LANES)
        return fs_load(start);
    fs_real values = {0};
#pragma GCC unroll 8
    for (size_t lane = 0; lane < FS_LANES; lane++)
        values[lane] = start[(ptrdiff_t)(lane < left ? lane : left - 1) * from.replicate_step];
    return values;
}

FS_INLINE table table_of(const fs_meta_tables *s, size_t study, size_t first) {
    const size_t left = s->count - first;
    const fs_real a = load(s->events1, study, first, left),
                  c = load(s->events2, study, first, left);
    return (table){a, load(s->n1, study, first, left) - a, c, load(s->n2, study, first, left) - c};
}

/* The first arm's events less those expected from the margins, and their hypergeometric variance.
 */
FS_INLINE fs_real excess_of(table t, fs_real *variance) {
    const fs_real n1 = t.a + t.b, n2 = t.c + t.d, n = n1 + n2;
    const fs_real inverse = 1.0 / (n * n * (n - 1.0));
    *variance = (n1 * n2) * ((t.a + t.c) * (t.b + t.d)) * inverse;
    return (t.a * t.d - t.b * t.c) * (n * (n - 1.0)) * inverse;
}

FS_INLINE bool is_logged(fs_meta_measure measure) {
    return measure == FS_META_ODDS_RATIO || measure == FS_META_RISK_RATIO;
}

/* A table's own effect, before any logarithm. */
FS_INLINE fs_real effect_of(table t, fs_meta_measure measure, fs_real *variance) {
    if (measure == FS_META_PETO) {
        const fs_real excess = excess_of(t, variance);
        *variance = 1.0 / *variance;
        return excess * *variance;
    }
    const fs_real added = fs_only((t.a * t.b == 0.0) | (t.c * t.d == 0.0), fs_splat(0.5));
    const fs_real a = t.a + added, b = t.b + added, c = t.c + added, d = t.d + added;
    if (measure == FS_META_ODDS_RATIO) {
        *variance = 1.0 / a + 1.0 / b + 1.0 / c + 1.0 / d;
        return a * d / (b * c);
    }
    const fs_real n1 = a + b, n2 = c + d;
    if (measure == FS_META_RISK_RATIO) {
        *variance = (b * (c * n2) + d * (a * n1)) / ((a * n1) * (c * n2));
        return a * n2 / (c * n1);
    }
    *variance = a * b / (n1 * n1 * n1) + c * d / (n2 * n2 * n2);
    return (a * d - b * c) / (n1 * n2);
}

void FS_NAME(fs_meta_table_effects)(const fs_meta_tables *tables, fs_meta_measure measure,
                                    size_t stride, double *effect, double *variance) {
    const fs_meta_tables s = *tables;
    for (size_t study = 0; study < s.k; study++)
        for (size_t i = 0; i < s.count; i += FS_LANES) {
            fs_real own;
            fs_store(effect + study * stride + i, effect_of(table_of(&s, study, i), measure, &own));
            fs_store(variance + study * stride + i, own);
        }
    /* A pass of its own, whose shorter chains the processor can overlap. */
    for (size_t study = 0; study < s.k && is_logged(measure); study++, effect += stride)
        for (size_t i = 0; i < s.count; i += FS_LANES)
            fs_store(effect + i, fs_log(fs_load(effect + i)));
}

/* The estimate is top / bottom, or its logarithm. The other sums go into its variance. */
typedef struct {
    fs_real top, bottom, first, second, events;
} sums;

/* The variances are those of Robins, Breslow and Greenland for the odds ratio, of Greenland and
 * Robins for the risk ratio, and of Sato for the risk difference. Each holds both for a few large
 * tables and for many sparse ones. */
FS_INLINE void add_table(sums *s, table t, fs_meta_measure measure) {
    const fs_real n1 = t.a + t.b, n2 = t.c + t.d, inverse = 1.0 / (n1 + n2);
    fs_real top, bottom;
    if (measure == FS_META_PETO) {
        top = excess_of(t, &bottom);
    } else if (measure == FS_META_ODDS_RATIO) {
        top = t.a * t.d * inverse, bottom = t.b * t.c * inverse;
        const fs_real diagonal = (t.a + t.d) * inverse;
        s->first += diagonal * top;
        s->second += diagonal * bottom;
    } else if (measure == FS_META_RISK_RATIO) {
        top = t.a * n2 * inverse, bottom = t.c * n1 * inverse;
        s->first += (t.a * t.d * n1 + t.b * t.c * n2) * (inverse * inverse);
    } else {
        top = (t.a * t.d - t.b * t.c) * inverse, bottom = n1 * n2 * inverse;
        s->first +=
            (t.c * n1 * n1 - t.a * n2 * n2 + 0.5 * n1 * n2 * (n2 - n1)) * (inverse * inverse);
        s->second += (t.a * t.d + t.b * t.c) * (0.5 * inverse);
    }
    s->top += top;
    s->bottom += bottom;
    s->events += t.a + t.c;
}

FS_INLINE fs_real variance_of(sums s, fs_real ratio, fs_meta_measure measure) {
    if (measure == FS_META_PETO)
        return 1.0 / s.bottom;
    if (measure == FS_META_RISK_RATIO)
        return s.first / (s.top * s.bottom);
    if (measure == FS_META_RISK_DIFFERENCE)
        return (ratio * s.first + s.second) / (s.bottom * s.bottom);
    /* The shares on a table's two diagonals add up to 1. */
    const fs_real shares = s.first / s.top + s.second / s.bottom;
    return 0.5 * (shares / s.top + (2.0 - shares) / s.bottom);
}

FS_INLINE void heterogeneity(const fs_meta_tables *s, fs_meta_measure measure, size_t i,
                             const fs_meta_common *out) {
    const fs_real estimate = fs_load(out->estimate + i);
    fs_real q = 0.0 * estimate, informative = {0};
    for (size_t study = 0; study < s->k; study++) {
        const table t = table_of(s, study, i);
        const fs_mask has_both = (t.a + t.c) * (t.b + t.d) > 0.0;
        fs_real variance, own = effect_of(t, measure, &variance);
        const fs_real gap = (is_logged(measure) ? fs_log(own) : own) - estimate;
        q += fs_only(has_both, gap * gap / variance);
        informative += fs_one_if(has_both);
    }
    fs_store(out->q + i, q);
    fs_store(out->informative + i, informative);
}

FS_INLINE void pool(const fs_meta_tables *tables, fs_meta_measure measure,
                    const fs_meta_common *out) {
    const fs_meta_tables s = *tables;
    for (size_t i = 0; i < s.count; i += FS_LANES) {
        sums total = {0};
        for (size_t study = 0; study < s.k; study++)
            add_table(&total, table_of(&s, study, i), measure);
        const fs_real ratio = total.top / total.bottom,
                      variance = variance_of(total, ratio, measure);
        fs_int cause = ~((variance > 0.0) & fs_is_finite(variance)) & FS_NO_VARIATION;
        if (is_logged(measure))
            cause = fs_select_int((total.top == 0.0) ^ (total.bottom == 0.0),
                                  fs_code(FS_INFINITE_ESTIMATE), cause);
        cause = fs_select_int(total.events == 0.0, fs_code(FS_NO_EVENTS), cause);
        cause =
            fs_select_int(fs_is_finite(total.top + total.bottom), cause, fs_code(FS_NON_FINITE));
        const fs_real estimate = is_logged(measure) ? fs_log(ratio) : ratio;
        fs_store(out->estimate + i, fs_select(cause == FS_OK, estimate, fs_splat(FS_NAN)));
        fs_store(out->se + i, fs_select(cause == FS_OK, fs_sqrt(variance), fs_splat(FS_NAN)));
        fs_store_bytes(out->status + i, FS_LANES, cause);
    }
}

void FS_NAME(fs_meta_pool_tables)(const fs_meta_tables *tables, fs_meta_measure measure,
                                  const fs_meta_common *out) {
    /* A loop is compiled for each measure. */
    if (measure == FS_META_ODDS_RATIO)
        pool(tables, FS_META_ODDS_RATIO, out);
    else if (measure == FS_META_RISK_RATIO)
        pool(tables, FS_META_RISK_RATIO, out);
    else if (measure == FS_META_RISK_DIFFERENCE)
        pool(tables, FS_META_RISK_DIFFERENCE, out);
    else
        pool(tables, FS_META_PETO, out);
    for (size_t i = 0; out->q && i < tables->count; i += FS_LANES)
        heterogeneity(tables, measure, i, out);
}
