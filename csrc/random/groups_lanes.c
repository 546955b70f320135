/* A unit's first site gives its size and its normal effect, and each category then has three: for
 * its count and for two gamma draws. The row of the last category holds the members left. */
#include "groups.h"

#include "alias.h"
#include "binomial_draw.h"
#include "fit/link.h"
#include "gamma_draw.h"

static void draw_sizes(fs_replicates range, uint32_t site, const fs_group *group, size_t unit,
                       int64_t *out) {
    const fs_bits choices = fs_splat_bits(group->choices);
    const fs_bits fixed = fs_splat_bits((uint64_t)group->sizes[unit % group->choices]);
    const bool drawn = group->sizes_are_drawn && group->choices > 1;
    for (size_t i = 0; i < range.count; i += FS_LANES) {
        fs_bits size = fixed;
        if (drawn) {
            /* The high 64 bits of the word times the number of choices. */
            const fs_bits word = fs_words_of_replicates(range.key, range.first + i, site).first;
            const fs_bits scaled =
                fs_multiply_low(word >> 32, choices) + (fs_multiply_low(word, choices) >> 32);
            size = fs_gather((const uint64_t *)group->sizes, scaled >> 32);
        }
        *(fs_bits *)(out + i) = size;
    }
}

static void draw_from_tables(fs_replicates range, uint32_t site, fs_group group, int64_t *out) {
    const size_t r = group.categories - 1, per_category = (size_t)(group.largest + 1) << group.bits;
    int64_t *rest = out + r * range.stride;
    for (size_t k = 0; k < r; k += 2)
        for (size_t i = 0; i < range.count; i += FS_LANES) {
            const fs_words words = fs_words_of_replicates(range.key, range.first + i, site + 3 * k);
            fs_bits left = *(fs_bits *)(rest + i);
            for (size_t m = 0; m < 2 && k + m < r; m++) {
                const fs_bits drawn =
                    fs_alias_draw(group.tables + (k + m) * per_category, left << group.bits,
                                  group.bits, m ? words.second : words.first);
                *(fs_bits *)(out + (k + m) * range.stride + i) = drawn;
                left -= drawn;
            }
            *(fs_bits *)(rest + i) = left;
        }
}

/* A beta-binomial count. A negative phi has no beta mixture, so the members come one by one. */
static fs_real draw_count(uint64_t key, fs_bits replicate, uint32_t site, fs_real n, double own,
                          double later, double phi) {
    const fs_bits at = fs_splat_bits(site);
    fs_real count = {0}, share = fs_splat(own > 0 ? own / (own + later) : 0);
    if (phi < 0) {
        for (double j = 0; fs_any(n > j); j++) {
            const fs_real u =
                fs_uniform(fs_philox(key, replicate, at, fs_splat_bits((uint64_t)j)).first);
            const fs_mask joins = (n > j) & (u * (own + later + j * phi) <= own + count * phi);
            count = fs_select(joins, count + 1.0, count);
        }
        return count;
    }
    if (phi > 1e-30 && own > 1e-250 && later > 1e-250) {
        const fs_real log_odds = fs_log_gamma_draw(key, replicate, at + 1, fs_splat(own / phi)) -
                                 fs_log_gamma_draw(key, replicate, at + 2, fs_splat(later / phi));
        share = 1.0 / (1.0 + fs_exp(-log_odds));
    }
    return fs_binomial_draw(key, replicate, at, n, share);
}

static void draw_directly(fs_replicates range, uint32_t site, const fs_group *group, int64_t *out) {
    const size_t r = group->categories - 1;
    for (size_t k = 0; k < r; k++) {
        double own, later;
        fs_urn_weights(group, k, &own, &later);
        for (size_t i = 0; i < range.count; i += FS_LANES) {
            fs_int *left = (fs_int *)(out + r * range.stride + i);
            const fs_int drawn =
                fs_to_int(draw_count(range.key, range.first + i + fs_lane_index(), site + 3 * k,
                                     fs_to_real(*left), own, later, group->phi));
            *(fs_int *)(out + k * range.stride + i) = drawn;
            *left -= drawn;
        }
    }
}

static void draw_logistic_normal(fs_replicates range, uint32_t site, const fs_group *group,
                                 int64_t *out, const fs_local l) {
    const size_t K = group->categories, r = K - 1;
    for (size_t i = 0; i < range.count; i += FS_LANES) {
        const fs_bits replicate = range.first + i + fs_lane_index();
        fs_real effect, unused;
        fs_normal_pair(fs_philox(range.key, replicate, fs_splat_bits(site - 1), fs_splat_bits(1)),
                       &effect, &unused);
        for (size_t a = 0; a < r; a++)
            l.predictor[a] = group->predictors[a] + group->sd * effect;
        fs_inverse_link(group->link, K, &l, false);
        l.first[r] = l.p[r];
        for (size_t k = r; k-- > 0;)
            l.first[k] = l.first[k + 1] + l.p[k];
        fs_int *left = (fs_int *)(out + r * range.stride + i);
        for (size_t k = 0; k < r; k++) {
            const fs_int drawn =
                fs_to_int(fs_binomial_draw(range.key, replicate, fs_splat_bits(site + 3 * k),
                                           fs_to_real(*left), l.p[k] / l.first[k]));
            *(fs_int *)(out + k * range.stride + i) = drawn;
            *left -= drawn;
        }
    }
}

bool FS_NAME(fs_draw_group)(const fs_replicates *range, uint32_t site, const fs_group *group,
                            int64_t *out, fs_arena *work) {
    const size_t K = group->categories;
    const fs_local l = fs_local_lay_out(group->predictors ? K : 0, work);
    if (!fs_arena_fits(work))
        return false;
    for (size_t unit = 0; unit < group->units; unit++) {
        draw_sizes(*range, site, group, unit, out + (K - 1) * range->stride);
        if (group->predictors)
            draw_logistic_normal(*range, site + 1, group, out, l);
        else if (group->tables)
            draw_from_tables(*range, site + 1, *group, out);
        else
            draw_directly(*range, site + 1, group, out);
        site += FS_UNIT_SITES(K);
        out += K * range->stride;
    }
    return true;
}
