/* A unit's first site gives its size and its normal effect, and each category then has three: for
 * its count and for two gamma draws. The row of the last category holds the members left. */
#include "groups.h"

#include "alias.h"
#include "binomial_batch.h"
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

/* Each look-up waits for the one before it in its replicate, so a tile of replicates takes each of
 * them in turn. Categories k and k + 1 share a site. */
static void draw_from_tables(fs_replicates range, uint32_t site, fs_group group, int64_t *out) {
    const size_t r = group.categories - 1, each = (size_t)(group.largest + 1) << group.bits;
    fs_words words[FS_BATCH_REGISTERS] __attribute__((aligned(64)));
    for (size_t at = 0; at < range.count; at += FS_BATCH) {
        const size_t used = fs_batch_registers(range.count - at);
        fs_bits *left = (fs_bits *)(out + r * range.stride + at);
        for (size_t k = 0; k < r; k++) {
            size_t i = k % 2 ? used : 0;
            for (; i + FS_ABREAST <= used; i += FS_ABREAST)
                fs_philox_abreast(range.key, range.first + at + i * FS_LANES + fs_lane_index(),
                                  FS_LANES, fs_splat_bits(site + 3 * k), 0, fs_splat_bits(0),
                                  words + i);
            for (; i < used; i++)
                words[i] = fs_words_of_replicates(range.key, range.first + at + i * FS_LANES,
                                                  site + 3 * k);
            fs_bits *drawn = (fs_bits *)(out + k * range.stride + at);
            for (i = 0; i < used; i++) {
                const fs_bits members = left[i], word = k % 2 ? words[i].second : words[i].first;
                const fs_bits count =
                    fs_alias_draw(group.tables + k * each, members << group.bits, group.bits, word);
                drawn[i] = count, left[i] = members - count;
            }
        }
    }
}

/* A negative phi has no beta mixture, so the members come one by one. */
static fs_real draw_from_urn(uint64_t key, fs_bits replicate, fs_bits site, fs_real n, double own,
                             double later, double phi) {
    fs_real count = {0};
    for (double j = 0; fs_any(n > j); j++) {
        const fs_real u =
            fs_uniform(fs_philox(key, replicate, site, fs_splat_bits((uint64_t)j)).first);
        const fs_mask joins = (n > j) & (u * (own + later + j * phi) <= own + count * phi);
        count = fs_select(joins, count + 1.0, count);
    }
    return count;
}

/* Beta-binomial counts of the batch's members, at its sites and the two after each. */
static void draw_counts(uint64_t key, size_t used, fs_binomial_batch *b, double own, double later,
                        double phi) {
    if (phi < 0) {
        for (size_t i = 0; i < used; i++)
            b->drawn[i] = draw_from_urn(key, b->replicate[i], b->site[i], b->n[i], own, later, phi);
        return;
    }
    if (phi > 1e-30 && own > 1e-250 && later > 1e-250) {
        FS_NAME(fs_log_gamma_draws)(key, used, b->replicate, b->site, 1, own / phi, b->p);
        FS_NAME(fs_log_gamma_draws)(key, used, b->replicate, b->site, 2, later / phi, b->drawn);
        for (size_t i = 0; i < used; i++)
            b->p[i] = 1.0 / (1.0 + fs_exp(-(b->p[i] - b->drawn[i])));
    } else
        for (size_t i = 0; i < used; i++)
            b->p[i] = fs_splat(own > 0 ? own / (own + later) : 0);
    FS_NAME(fs_binomial_draws)(key, used, b);
}

/* All the group's units, whose sizes are in place. A batch runs on from one unit into the next, and
 * goes through all the categories. `tails` has room for K items. */
static void draw_directly(fs_replicates range, uint32_t site, const fs_group *group, double *tails,
                          int64_t *out) {
    const size_t K = group->categories, r = K - 1;
    const double rest = 1 - group->phi;
    tails[r] = 0;
    for (size_t k = r; k-- > 0;)
        tails[k] = tails[k + 1] + group->p[k + 1];
    fs_binomial_batch b;
    int64_t *place[FS_BATCH_REGISTERS];
    for (size_t unit = 0, at = 0; unit < group->units && range.count;) {
        size_t used = 0;
        for (; used < FS_BATCH_REGISTERS && unit < group->units; used++) {
            place[used] = out + unit * K * range.stride + at;
            b.replicate[used] = range.first + at + fs_lane_index();
            b.site[used] = fs_splat_bits(site + unit * FS_UNIT_SITES(K));
            b.n[used] = fs_to_real(*(fs_int *)(place[used] + r * range.stride));
            if ((at += FS_LANES) >= range.count)
                unit++, at = 0;
        }
        for (size_t k = 0; k < r; k++) {
            draw_counts(range.key, used, &b, rest * group->p[k], rest * tails[k], group->phi);
            for (size_t i = 0; i < used; i++) {
                *(fs_int *)(place[i] + k * range.stride) = fs_to_int(b.drawn[i]);
                b.n[i] -= b.drawn[i];
                b.site[i] += 3;
            }
        }
        for (size_t i = 0; i < used; i++)
            *(fs_int *)(place[i] + r * range.stride) = fs_to_int(b.n[i]);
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
    const fs_local l = fs_local_lay_out(group->predictors ? K : 0, false, work);
    double *tails = FS_TAKE(work, double, K);
    if (!fs_arena_fits(work))
        return false;
    for (size_t unit = 0; unit < group->units; unit++) {
        const uint32_t first = site + unit * FS_UNIT_SITES(K);
        int64_t *rows = out + unit * K * range->stride;
        draw_sizes(*range, first, group, unit, rows + (K - 1) * range->stride);
        if (group->predictors)
            draw_logistic_normal(*range, first + 1, group, rows, l);
        else if (group->tables)
            draw_from_tables(*range, first + 1, *group, rows);
    }
    if (!group->predictors && !group->tables)
        draw_directly(*range, site + 1, group, tails, out);
    return true;
}
