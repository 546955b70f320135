#include "binomial_batch.h"

#include "binomial_draw.h"

#define REGISTERS FS_BATCH_REGISTERS
#define ALIGNED __attribute__((aligned(64)))
#define EACH_ABREAST(j) _Pragma("GCC unroll 8") for (size_t j = 0; j < FS_ABREAST; j++)

/* Places of draws in an array, with room to pad them to FS_ABREAST whole registers. */
typedef struct {
    size_t count;
    uint32_t at[FS_BATCH + FS_ABREAST * FS_LANES];
} places;

FS_INLINE unsigned bits_of(fs_mask mask) {
#if FS_LANES == 8
    return _mm512_movepi64_mask((__m512i)mask);
#elif defined(FS_X86)
    return (unsigned)FS_X86(movemask_pd)((fs_real)mask);
#else
    return (unsigned)((mask[0] & 1) | (mask[1] & 2));
#endif
}

/* Appends to list[count] the places first + lane of the lanes in the mask, without a branch. */
FS_INLINE size_t append(uint32_t *list, size_t count, size_t first, fs_mask lanes) {
    typedef uint32_t four __attribute__((vector_size(16), aligned(4), may_alias));
    static const four chosen[16] = {{0},    {0},       {1},       {0, 1},      {2},    {0, 2},
                                    {1, 2}, {0, 1, 2}, {3},       {0, 3},      {1, 3}, {0, 1, 3},
                                    {2, 3}, {0, 2, 3}, {1, 2, 3}, {0, 1, 2, 3}};
    static const uint8_t number[16] = {0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4};
    const unsigned bits = bits_of(lanes);
    for (unsigned lane = 0; lane < FS_LANES; lane += 4) {
        *(four *)(list + count) = chosen[bits >> lane & 15] + (uint32_t)(first + lane);
        count += number[bits >> lane & 15];
    }
    return count;
}

/* Repeats the first place after the last. */
FS_INLINE void pad(places *list, size_t count) {
    list->count = count;
    for (size_t i = 0, first = count ? list->at[0] : 0; i < FS_ABREAST * FS_LANES; i++)
        list->at[count + i] = (uint32_t)first;
}

FS_INLINE fs_real gather(const void *from, const uint32_t *at) {
    typedef double value __attribute__((may_alias));
    fs_real values = {0};
#pragma GCC unroll 8
    for (int lane = 0; lane < FS_LANES; lane++)
        values[lane] = ((const value *)from)[at[lane]];
    return values;
}

FS_INLINE fs_mask first_lanes(size_t count) { return (fs_int)fs_lane_index() < (int64_t)count; }

FS_INLINE fs_mask is_random(fs_real n, fs_real p) { return (p > 0.0) & (n > 0.0); }
FS_INLINE fs_mask has_few(fs_real n, fs_real p) {
    return is_random(n, p) & (n * p < FS_LEAST_REJECTED_MEAN);
}

/* Steps of the search between two looks at whether it is over, which are hard to predict. */
#define STRIDE 4

/* The counts of FS_ABREAST registers of uniform draws. If they are `alike`, they share law[0].
 * Once u <= mass, what is left of u is never again above a mass, so a count stays as it is. Returns
 * false if some lane went too far. */
FS_INLINE bool search(const fs_count_law *law, bool alike, const fs_real *uniform, fs_int *drawn) {
    fs_real u[FS_ABREAST], mass[FS_ABREAST];
    EACH_ABREAST(j) {
        u[j] = uniform[j], mass[j] = law[alike ? 0 : j].at_zero, drawn[j] = fs_code(0);
    }
    for (double k = 0; k + STRIDE <= FS_MOST_INVERTED;) {
#pragma GCC unroll 8
        for (int step = 0; step < STRIDE; step++, k++) {
            EACH_ABREAST(j) {
                drawn[j] -= u[j] > mass[alike ? 0 : j];
                u[j] -= mass[alike ? 0 : j];
            }
            EACH_ABREAST(j) {
                const fs_count_law *own = law + (alike ? 0 : j);
                mass[j] *= fs_count_ratio((fs_count_law){mass[j], own->scale, own->n, 1}, k);
            }
        }
        fs_real most = u[0];
        EACH_ABREAST(j) { most = fs_max(most, u[j]); }
        if (!fs_any(most > 0.0))
            return true;
    }
    return false;
}

/* The lanes with a small mean in the registers that `at` lists. Their other lanes get 0. */
static void invert(uint64_t key, fs_binomial_batch *b, const fs_real *p, const size_t *at,
                   size_t count) {
    fs_count_law law[REGISTERS] ALIGNED;
    fs_real uniform[REGISTERS] ALIGNED, log_rest[REGISTERS] ALIGNED;
    fs_mask other_n = {0}, other_p = {0};
    for (size_t i = 1; i < count; i++)
        other_n |= b->n[at[i]] != b->n[at[0]], other_p |= p[at[i]] != p[at[0]];
    const bool one_p = !fs_any(other_p), alike = one_p && !fs_any(other_n);
    /* The operations of fs_binomial_law, in stages. The other lanes get n = 0. */
    const size_t shares = one_p ? 1 : count, laws = alike ? 1 : count;
    for (size_t i = 0; i < shares; i++)
        log_rest[i] = fs_log_positive(1.0 - p[at[i]]);
    for (size_t i = 0; i < shares; i++) {
        const fs_real share = p[at[i]], rest = 1.0 - share;
        log_rest[i] += (-share - (rest - 1.0)) / rest;
        law[i].scale = share / rest;
    }
    for (size_t i = 0; i < laws; i++) {
        law[i].n = fs_only(has_few(b->n[at[i]], p[at[i]]), b->n[at[i]]);
        law[i].scale = law[one_p ? 0 : i].scale;
        law[i].at_zero = law[i].n * log_rest[one_p ? 0 : i];
    }
    for (size_t i = 0; i < laws; i++)
        law[i].at_zero = fs_exp_bounded(law[i].at_zero);

    for (size_t i = 0; i < count; i += FS_ABREAST) {
        fs_counter c[FS_ABREAST];
        fs_words words[FS_ABREAST];
        EACH_ABREAST(j) {
            const fs_bits replicate = b->replicate[at[i + j]];
            c[j] = (fs_counter){replicate, replicate >> 32, b->site[at[i + j]], fs_splat_bits(0)};
        }
        fs_philox_of_counters(key, c, words);
        EACH_ABREAST(j) { uniform[i + j] = fs_uniform(words[j].first); }
    }

    for (size_t i = 0; i < count; i += FS_ABREAST) {
        fs_int drawn[FS_ABREAST];
        if (alike ? search(law, true, uniform + i, drawn)
                  : search(law + i, false, uniform + i, drawn))
            EACH_ABREAST(j) { b->drawn[at[i + j]] = fs_to_real(drawn[j]); }
        else
            for (const size_t *r = at + i; r < at + i + FS_ABREAST; r++)
                b->drawn[*r] = fs_binomial_by_inversion(key, b->replicate[*r], b->site[*r],
                                                        b->n[*r], p[*r], has_few(b->n[*r], p[*r]));
    }
}

static __attribute__((noinline)) fs_real exact_fall(fs_real k, fs_real n, fs_real p) {
    return fs_binomial_log_pmf(k, n, p) - fs_binomial_log_pmf(fs_binomial_hat_of(n, p).mode, n, p);
}

/* The candidates of one attempt, in the order of its list of draws. */
typedef struct {
    fs_real n[REGISTERS], p[REGISTERS], k[REGISTERS], v[REGISTERS], edge[REGISTERS];
} ALIGNED candidates;

/* Appends to `failed` those of the `doubtful` candidates whose level is too high.
 *
 * ln P(k) - ln P(mode) is first taken from Stirling's series with the term 1 / (12 x), which errs
 * by less than 1 / (360 x^3) for each factorial (x - 1)!, and by 1e-14 n in rounding. Only a level
 * within that error needs the saddle-point form, so the verdict is always that form's. */
static size_t judge(const candidates *c, const places *doubtful, uint32_t *failed, size_t count) {
    const size_t used = fs_batch_registers(doubtful->count);
    fs_real excess[REGISTERS] ALIGNED, error[REGISTERS] ALIGNED;
    fs_real power[REGISTERS][3] ALIGNED, base[REGISTERS][3] ALIGNED, level[REGISTERS] ALIGNED;
    for (size_t i = 0; i < used; i++) {
        const uint32_t *at = doubtful->at + i * FS_LANES;
        const fs_binomial_hat hat = fs_binomial_hat_of(gather(c->n, at), gather(c->p, at));
        level[i] = fs_binomial_height(hat, gather(c->v, at), gather(c->edge, at));
        const fs_real k = gather(c->k, at), x = k + 1.0, y = hat.n - k + 1.0;
        const fs_real mode_x = hat.mode + 1.0, mode_y = hat.n - hat.mode + 1.0;
        const fs_real inverse = 1.0 / (x * y), over_x = y * inverse, over_y = x * inverse;
        power[i][0] = mode_x - 0.5, base[i][0] = mode_x * over_x;
        power[i][1] = mode_y - 0.5, base[i][1] = mode_y * over_y;
        power[i][2] = k - hat.mode, base[i][2] = hat.p * y * over_x / (1.0 - hat.p);
        excess[i] = (hat.n + 2.0) * (1.0 / 12) * (inverse - 1.0 / (mode_x * mode_y));
        error[i] = 1e-5 + 1e-13 * hat.n +
                   (over_x * over_x * over_x + over_y * over_y * over_y) * (1.0 / 360);
    }
    for (size_t i = 0; i < used; i++) {
        level[i] = fs_log_positive(level[i]);
        for (int term = 0; term < 3; term++)
            excess[i] -= power[i][term] * fs_log_positive(base[i][term]);
    }
    for (size_t i = 0; i < used; i++) {
        const uint32_t *at = doubtful->at + i * FS_LANES;
        fs_mask taken = level[i] + excess[i] <= 0.0;
        if (__builtin_expect(!fs_all(fs_abs(level[i] + excess[i]) > error[i]), 0))
            taken = level[i] <= exact_fall(gather(c->k, at), gather(c->n, at), gather(c->p, at));
        const unsigned refused = bits_of(~taken & first_lanes(doubtful->count - i * FS_LANES));
#pragma GCC unroll 8
        for (int lane = 0; lane < FS_LANES; lane++) {
            failed[count] = at[lane];
            count += refused >> lane & 1;
        }
    }
    return count;
}

/* Each attempt is made by the draws that are still open, packed into whole registers. */
static void reject(uint64_t key, fs_binomial_batch *b, const fs_real *p, places *open) {
    fs_words words[REGISTERS] ALIGNED;
    candidates c;
    places doubtful, failed;
    for (uint64_t attempt = 0; open->count; attempt++) {
        const size_t used = fs_batch_registers(open->count);
        for (size_t i = 0; i < used; i += FS_ABREAST) {
            fs_counter counters[FS_ABREAST];
            EACH_ABREAST(j) {
                const uint32_t *at = open->at + (i + j) * FS_LANES;
                const fs_bits replicate = (fs_bits)gather(b->replicate, at);
                counters[j] = (fs_counter){replicate, replicate >> 32, (fs_bits)gather(b->site, at),
                                           fs_splat_bits(attempt)};
            }
            fs_philox_of_counters(key, counters, words + i);
        }
        size_t doubts = 0, failures = 0;
        for (size_t i = 0; i < used; i++) {
            const uint32_t *at = open->at + i * FS_LANES;
            c.n[i] = gather(b->n, at), c.p[i] = gather(p, at);
            const fs_binomial_candidate one =
                fs_binomial_propose(fs_binomial_hat_of(c.n[i], c.p[i]), words[i]);
            c.k[i] = one.k, c.v[i] = one.v, c.edge[i] = one.edge;
            const fs_mask wanted = first_lanes(open->count - i * FS_LANES);
            doubts = append(doubtful.at, doubts, i * FS_LANES, wanted & one.inside & ~one.squeezed);
            failures = append(failed.at, failures, i * FS_LANES, wanted & ~one.inside);
        }
        /* A candidate that fails is overwritten by a later one. */
        for (size_t i = 0; i < open->count; i++)
            ((double *)b->drawn)[open->at[i]] = ((const double *)c.k)[i];
        pad(&doubtful, doubts);
        failures = judge(&c, &doubtful, failed.at, failures);
        for (size_t i = 0; i < failures; i++)
            failed.at[i] = open->at[failed.at[i]];
        memcpy(open->at, failed.at, failures * sizeof *failed.at);
        pad(open, failures);
    }
}

void FS_NAME(fs_binomial_draws)(uint64_t key, size_t used, fs_binomial_batch *b) {
    /* Too few to overlap. */
    if (used == 1) {
        *b->drawn = fs_binomial_draw(key, *b->replicate, *b->site, *b->n, *b->p);
        return;
    }
    fs_real p[REGISTERS] ALIGNED;
    size_t inverted[REGISTERS + FS_ABREAST], count = 0, open = 0;
    places rejected;
    for (size_t i = 0; i < used; i++) {
        const fs_real n = b->n[i], share = fs_select(b->p[i] > 0.5, 1.0 - b->p[i], b->p[i]);
        const fs_mask few = has_few(n, share);
        p[i] = fs_only(share > 0.0, share);
        b->drawn[i] = fs_splat(0);
        inverted[count] = i;
        count += fs_any(few);
        open = append(rejected.at, open, i * FS_LANES, is_random(n, share) & ~few);
    }
    for (; count % FS_ABREAST; count++)
        inverted[count] = inverted[count - 1];
    if (count)
        invert(key, b, p, inverted, count);
    pad(&rejected, open);
    reject(key, b, p, &rejected);
    for (size_t i = 0; i < used; i++)
        b->drawn[i] = fs_select(b->p[i] > 0.5, b->n[i] - b->drawn[i], b->drawn[i]);
}
