/* One replicate at a time, with its categories along the lanes.
 *
 * A group's squared totals are also the sum of its units' inner products. With fewer units than
 * categories, permutations use those, and their cost is then free of the categories. */
#include "composition.h"

#include "base/elementary.h"

/* Past this many units, the inner products take longer than they save. */
enum { MOST_UNITS_FOR_PRODUCTS = 512 };
/* Below this variance, a category's values differ only by the rounding of their logarithms. */
#define LEAST_VARIANCE 1e-24

typedef struct {
    double *values;
    size_t width;
} matrix;

typedef struct {
    /* A row for each unit: its standardized values, and if `products.width` is not 0, its inner
     * products with the others. */
    matrix z, products;
    /* Rows of the width of z. */
    double *present, *own, *others;
} scratch;

/* Rows are padded with zeros to whole registers on every path. */
static size_t padded(size_t count) {
    return (count + FS_MAX_LANES - 1) / FS_MAX_LANES * FS_MAX_LANES;
}

FS_INLINE double *row_of(matrix m, size_t i) { return m.values + i * m.width; }

FS_INLINE double inner_product(const double *a, const double *b, size_t width) {
    fs_partial_sums sum = {0};
    for (size_t k = 0; k < width; k += FS_MAX_LANES)
        for (size_t part = 0; part < FS_PARTS; part++)
            sum.part[part] += fs_load(a + k + part * FS_LANES) * fs_load(b + k + part * FS_LANES);
    return fs_total(&sum);
}

/* The centred log-ratios, with 0 in the categories that no unit has. */
static void load_log_ratios(const fs_composition *design, const fs_count_block *data,
                            size_t replicate, const scratch *s) {
    const size_t units = design->shuffle.units, K = design->categories, width = s->z.width;
    const ptrdiff_t step = data->category_step;
    const int64_t *counts = data->counts + (ptrdiff_t)replicate * data->replicate_step;
    memset(s->present, 0, width * sizeof *s->present);
    for (size_t i = 0; i < units; i++) {
        const int64_t *y = counts + design->order[i] * data->unit_step;
        double *row = row_of(s->z, i);
        for (size_t k = 0; k < K; k++)
            row[k] = (double)y[(ptrdiff_t)k * step];
        memset(row + K, 0, (width - K) * sizeof *row);
        for (size_t k = 0; k < width; k += FS_LANES) {
            const fs_real count = fs_load(row + k);
            fs_store(s->present + k, fs_max(fs_load(s->present + k), fs_one_if(count > 0.0)));
            fs_store(row + k, fs_log_positive(count + 0.5));
        }
    }
    const double seen = inner_product(s->present, s->present, width);
    for (size_t i = 0; i < units; i++) {
        double *row = row_of(s->z, i);
        const double mean = seen > 0 ? inner_product(row, s->present, width) / seen : 0;
        for (size_t k = 0; k < width; k += FS_LANES)
            fs_store(row + k, (fs_load(row + k) - mean) * fs_load(s->present + k));
    }
}

/* Returns the number of categories that vary. The others become 0. */
static int64_t standardize(const fs_composition *design, const scratch *s) {
    const size_t units = design->shuffle.units, width = s->z.width;
    const double df = units > design->strata ? units - design->strata : 1;
    double *squares = s->own, *mean = s->others;
    memset(squares, 0, width * sizeof *squares);
    for (size_t stratum = 0; stratum < design->strata; stratum++) {
        const size_t from = design->stratum_starts[stratum],
                     to = design->stratum_starts[stratum + 1];
        memset(mean, 0, width * sizeof *mean);
        for (size_t i = from; i < to; i++)
            for (size_t k = 0; k < width; k += FS_LANES)
                fs_store(mean + k, fs_load(mean + k) + fs_load(row_of(s->z, i) + k));
        for (size_t k = 0; k < width; k += FS_LANES)
            fs_store(mean + k, fs_load(mean + k) / (double)(to - from));
        for (size_t i = from; i < to; i++)
            for (size_t k = 0; k < width; k += FS_LANES) {
                const fs_real centred = fs_load(row_of(s->z, i) + k) - fs_load(mean + k);
                fs_store(row_of(s->z, i) + k, centred);
                fs_store(squares + k, fs_load(squares + k) + centred * centred);
            }
    }
    double *scale = squares;
    for (size_t k = 0; k < width; k += FS_LANES) {
        const fs_real variance = fs_load(squares + k) / df;
        fs_store(scale + k, fs_only(variance > LEAST_VARIANCE, 1.0 / fs_sqrt(variance)));
    }
    for (size_t i = 0; i < units; i++)
        for (size_t k = 0; k < width; k += FS_LANES)
            fs_store(row_of(s->z, i) + k, fs_load(row_of(s->z, i) + k) * fs_load(scale + k));
    int64_t varying = 0;
    for (size_t k = 0; k < width; k++)
        varying += scale[k] > 0;
    return varying;
}

/* Several at a time, as each sum waits for its own additions. */
static void fill_products(size_t units, const scratch *s) {
    enum { ABREAST = FS_LANES };
    const matrix z = s->z;
    for (size_t i = 0; i < units; i++)
        for (size_t j = 0; j <= i; j += ABREAST) {
            fs_partial_sums sum[ABREAST] = {0};
            const double *other[ABREAST];
            for (size_t a = 0; a < ABREAST; a++)
                other[a] = row_of(z, j + a < i ? j + a : i);
            for (size_t k = 0; k < z.width; k += FS_MAX_LANES)
#pragma GCC unroll 8
                for (size_t a = 0; a < ABREAST; a++)
#pragma GCC unroll 4
                    for (size_t part = 0; part < FS_PARTS; part++)
                        sum[a].part[part] += fs_load(row_of(z, i) + k + part * FS_LANES) *
                                             fs_load(other[a] + k + part * FS_LANES);
#pragma GCC unroll 8
            for (size_t a = 0; a < ABREAST; a++)
                if (j + a <= i)
                    row_of(s->products, i)[j + a] = row_of(s->products, j + a)[i] =
                        fs_total(sum + a);
        }
}

/* Adds up so many registers at a time from column `k` on, and returns where too few are left. */
FS_INLINE size_t add_up_from(size_t k, size_t registers, matrix m, const uint32_t *members,
                             size_t count, double *total) {
    for (; k + registers * FS_LANES <= m.width; k += registers * FS_LANES) {
        fs_real sum[8] = {{0}};
        for (size_t i = 0; i < count; i++)
#pragma GCC unroll 8
            for (size_t r = 0; r < registers; r++)
                sum[r] += fs_load(row_of(m, members[i]) + k + r * FS_LANES);
#pragma GCC unroll 8
        for (size_t r = 0; r < registers; r++)
            fs_store(total + k + r * FS_LANES, sum[r]);
    }
    return k;
}

FS_INLINE void add_up_rows(matrix m, const uint32_t *members, size_t count, double *total) {
    size_t k = add_up_from(0, 8, m, members, count, total);
    k = add_up_from(k, 4, m, members, count, total);
    k = add_up_from(k, 2, m, members, count, total);
    add_up_from(k, 1, m, members, count, total);
}

/* The members' squared totals, summed over the categories, from the `total` of their rows. */
FS_INLINE double squared(const scratch *s, const uint32_t *members, size_t count,
                         const double *total) {
    if (!s->products.width)
        return inner_product(total, total, s->z.width);
    double sum = 0;
    for (size_t i = 0; i < count; i++)
        sum += total[members[i]];
    return sum;
}

/* All units add up to 0, so the last group's totals are minus those of the others together. */
FS_INLINE double statistic_of(const fs_composition *design, const scratch *s,
                              const uint32_t *members) {
    const matrix m = s->products.width ? s->products : s->z;
    const size_t last = design->groups - 1, drawn = design->shuffle.draws;
    double statistic = 0, squares = 0;
    for (size_t g = 0; g < last; g++) {
        const uint32_t *own = members + design->starts[g];
        const size_t size = design->starts[g + 1] - design->starts[g];
        double *total = g ? s->own : s->others;
        add_up_rows(m, own, size, total);
        squares = squared(s, own, size, total);
        statistic += squares / size;
        for (size_t k = 0; g && k < m.width; k += FS_LANES)
            fs_store(s->others + k, fs_load(s->others + k) + fs_load(total + k));
    }
    if (last > 1)
        squares = squared(s, members, drawn, s->others);
    return statistic + squares / (design->shuffle.units - drawn);
}

static void write_parts(const fs_composition *design, const scratch *s, const uint32_t *members,
                        double *parts) {
    memset(parts, 0, design->categories * sizeof *parts);
    for (size_t g = 0; g < design->groups; g++) {
        const size_t size = design->starts[g + 1] - design->starts[g];
        if (g + 1 < design->groups)
            add_up_rows(s->z, members + design->starts[g], size, s->own);
        else
            add_up_rows(s->z, members, design->shuffle.draws, s->own);
        for (size_t k = 0; k < design->categories; k++)
            parts[k] += s->own[k] * s->own[k] / size;
    }
}

static int64_t count_hits(const fs_composition *design, const scratch *s,
                          const fs_shuffle_work *shuffled, const fs_composition_draws *draws,
                          uint64_t replicate, double observed) {
    const double least = observed - 1e-9 * (observed > 1 ? observed : 1);
    uint64_t hits = 0;
    for (uint64_t done = 0; done < draws->count && hits <= draws->most_hits;) {
        FS_NAME(fs_shuffle_units)(&design->shuffle, draws->key, replicate, draws->first + done,
                                  shuffled);
        for (size_t b = 0; b < shuffled->batch && done < draws->count; b++, done++)
            hits += statistic_of(design, s, shuffled->drawn + b * design->shuffle.draws) >= least;
    }
    return (int64_t)hits;
}

bool FS_NAME(fs_composition_test)(const fs_composition *design, const fs_count_block *data,
                                  const fs_composition_draws *draws,
                                  const fs_composition_results *out, fs_arena *work) {
    const size_t units = design->shuffle.units, width = padded(design->categories);
    const bool by_products = padded(units) < width && units <= MOST_UNITS_FOR_PRODUCTS;
    scratch s = {.z.width = width, .products.width = by_products ? padded(units) : 0};
    s.z.values = FS_TAKE(work, double, units *width);
    s.products.values = FS_TAKE(work, double, units *s.products.width);
    s.present = FS_TAKE(work, double, width);
    s.own = FS_TAKE(work, double, width);
    s.others = FS_TAKE(work, double, width);
    uint32_t *observed = FS_TAKE(work, uint32_t, design->shuffle.draws);
    const fs_shuffle_work shuffled = FS_NAME(fs_shuffle_lay_out)(&design->shuffle, work);
    if (!fs_arena_fits(work))
        return false;
    memset(s.products.values, 0, units * s.products.width * sizeof *s.products.values);
    for (size_t m = 0; m < design->shuffle.draws; m++)
        observed[m] = (uint32_t)design->shuffle.places[m];
    for (size_t r = 0; r < data->replicates; r++) {
        load_log_ratios(design, data, r, &s);
        out->varying[r] = standardize(design, &s);
        if (by_products)
            fill_products(units, &s);
        const double statistic = out->statistic[r] = statistic_of(design, &s, observed);
        out->hits[r] = out->varying[r] ? count_hits(design, &s, &shuffled, draws,
                                                    draws->replicate + r, statistic)
                                       : 0;
    }
    write_parts(design, &s, observed, out->parts);
    return true;
}
