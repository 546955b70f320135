#include "conditional.h"

#include "random/binomial_batch.h"

/* Far enough above the subnormal numbers, which are slow, that no product with a share is one. */
#define NEGLIGIBLE 1e-280

bool FS_NAME(fs_poisson_add_events)(const fs_poisson_lattice *lattice, int64_t events,
                                    fs_poisson_sum_law *law) {
    const size_t reach = (size_t)lattice->score[lattice->groups - 1];
    for (; law->events < events; law->events++) {
        const size_t width = law->width;
        if (width + reach > law->capacity)
            return false;
        const double *restrict mass = law->mass;
        double *next = law->spare;
        memset(next, 0, (width + reach) * sizeof *next);
        for (size_t g = 0; g < lattice->groups; g++) {
            double *restrict to = next + lattice->score[g];
            const double share = lattice->share[g];
            for (size_t j = 0; j < width; j++)
                to[j] += share * mass[j];
        }
        size_t start = 0, end = width + reach;
        while (next[start] < NEGLIGIBLE)
            start++;
        while (next[end - 1] < NEGLIGIBLE)
            end--;
        law->spare = law->current;
        law->current = next;
        law->mass = next + start;
        law->lowest += (int64_t)start;
        law->width = end - start;
    }
    return true;
}

/* Twice the hits: a more extreme resample counts 2, and so does a tie, except that under mid-p a
 * tie counts 1. */
FS_INLINE fs_int doubled_hits(fs_real excess, double tolerance, bool mid) {
    const fs_mask reached = excess >= -tolerance, passed = excess > tolerance;
    return (reached & 1) + (fs_select_int((fs_mask){0} - (int64_t)mid, passed, reached) & 1);
}

/* The sums of the scores in `used` registers of random tables, from resample `first` on. */
static void resample(const fs_poisson_resampling *plan, uint64_t replicate, double events,
                     size_t first, size_t used, fs_real *sum) {
    const size_t last = plan->groups - 1;
    fs_binomial_batch batch;
    for (size_t i = 0; i < used; i++) {
        batch.replicate[i] = fs_splat_bits(replicate);
        batch.site[i] =
            fs_multiply_low(first + i * FS_LANES + fs_lane_index(), fs_splat_bits(plan->groups));
        batch.n[i] = fs_splat(events);
        sum[i] = fs_splat(0);
    }
    for (size_t g = 0; g < last; g++) {
        for (size_t i = 0; i < used; i++)
            batch.p[i] = fs_splat(plan->share_of_rest[g]);
        FS_NAME(fs_binomial_draws)(plan->key, used, &batch);
        for (size_t i = 0; i < used; i++) {
            sum[i] += plan->score[g] * batch.drawn[i];
            batch.n[i] -= batch.drawn[i];
            batch.site[i] += 1;
        }
    }
    for (size_t i = 0; i < used; i++)
        sum[i] += plan->score[last] * batch.n[i];
}

double FS_NAME(fs_poisson_resampled_p)(const fs_poisson_resampling *plan, fs_poisson_tail tail,
                                       bool mid, uint64_t replicate, const int64_t *totals,
                                       ptrdiff_t stride) {
    double events = 0, observed = 0, size = 0;
    for (size_t g = 0; g < plan->groups; g++) {
        const double total = (double)totals[(ptrdiff_t)g * stride];
        events += total;
        observed += plan->score[g] * total;
        size += __builtin_fabs(plan->score[g]) * total;
    }
    if (events == 0)
        return 1;
    /* The scores span 1. */
    const double tolerance = 1e-9 + 1e-14 * size;
    /* The observed table is one more tie. */
    int64_t hits[] = {2 - mid, 0, 2 - mid, 2 - mid};
    double p = 0;
    /* Hits only add up, so p only rises. The steps are the same on every path. */
    for (size_t first = 0, step; first < plan->resamples && p <= plan->most_alpha; first += step) {
        step = plan->most_alpha < 1 && first < FS_BATCH ? FS_BATCH / 2 : FS_BATCH;
        step = step < plan->resamples - first ? step : plan->resamples - first;
        const size_t used = fs_batch_registers(step);
        fs_real sum[FS_BATCH_REGISTERS];
        resample(plan, replicate, events, first, used, sum);
        fs_int further = {0}, greater = {0}, less = {0};
        for (size_t i = 0; i < used; i++) {
            const fs_mask wanted = (fs_int)(i * FS_LANES + fs_lane_index()) < (int64_t)step;
            const fs_real beyond = fs_abs(sum[i]) - __builtin_fabs(observed);
            further += wanted & doubled_hits(beyond, tolerance, mid);
            greater += wanted & doubled_hits(sum[i] - observed, tolerance, mid);
            less += wanted & doubled_hits(observed - sum[i], tolerance, mid);
        }
        for (int lane = 0; lane < FS_LANES; lane++) {
            hits[FS_POISSON_DISTANCE] += further[lane];
            hits[FS_POISSON_GREATER] += greater[lane];
            hits[FS_POISSON_LESS] += less[lane];
        }
        const bool rises = hits[FS_POISSON_GREATER] < hits[FS_POISSON_LESS];
        hits[FS_POISSON_DOUBLED] = 2 * hits[rises ? FS_POISSON_GREATER : FS_POISSON_LESS];
        p = (double)hits[tail] / (double)(2 * (plan->resamples + 1));
    }
    return p < 1 ? p : 1;
}
