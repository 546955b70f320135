#include "trend.h"

#include "base/elementary.h"
#include "base/status.h"
#include "load.h"

typedef struct {
    /* Of each litter, in the groups' order. */
    fs_real *events, *size;
    /* Of each group. */
    fs_real *litters, *total_events, *total_size;
} sample;

static sample lay_out(size_t units, size_t groups, fs_arena *work) {
    sample s;
    s.events = FS_TAKE(work, fs_real, units);
    s.size = FS_TAKE(work, fs_real, units);
    s.litters = FS_TAKE(work, fs_real, groups);
    s.total_events = FS_TAKE(work, fs_real, groups);
    s.total_size = FS_TAKE(work, fs_real, groups);
    return s;
}

static void load(const fs_unit_counts *counts, const fs_dose_groups *doses, size_t first,
                 const sample *s) {
    for (size_t g = 0; g < doses->groups; g++) {
        fs_real litters = {0}, events = {0}, size = {0};
        for (int64_t i = doses->start[g]; i < doses->start[g + 1]; i++) {
            const size_t unit = (size_t)doses->order[i];
            events += s->events[i] = fs_load_count(counts, first, unit, 1);
            size += s->size[i] = s->events[i] + fs_load_count(counts, first, unit, 0);
            litters += fs_one_if(s->size[i] > 0.0);
        }
        s->litters[g] = litters;
        s->total_events[g] = events;
        s->total_size[g] = size;
    }
}

/* The variance of the group's proportion as a ratio estimator, over its binomial variance. */
static fs_real design_effect(const sample *s, const fs_dose_groups *doses, size_t g) {
    const fs_real m = s->litters[g], x = s->total_events[g], n = s->total_size[g];
    fs_real squares = {0};
    for (int64_t i = doses->start[g]; i < doses->start[g + 1]; i++) {
        /* n times the residual, which is exactly 0 where the litter has the group's proportion. */
        const fs_real residual = s->events[i] * n - s->size[i] * x;
        squares += residual * residual;
    }
    return fs_select(squares > 0.0, m * squares / ((m - 1.0) * n * x * (n - x)), fs_splat(FS_NAN));
}

bool FS_NAME(fs_rao_scott)(const fs_unit_counts *counts, const fs_dose_groups *doses,
                           const double *scores, double least, const fs_rao_scott_result *out,
                           fs_arena *work) {
    const sample s = lay_out(counts->units, doses->groups, work);
    if (!fs_arena_fits(work))
        return false;
    for (size_t first = 0; first < counts->replicates; first += FS_LANES) {
        const size_t left = counts->replicates - first;
        fs_real events = {0}, others = {0}, centre = {0}, trend = {0}, spread = {0};
        fs_real lowest = fs_splat(FS_INFINITY), highest = -lowest;
        load(counts, doses, first, &s);
        for (size_t g = 0; g < doses->groups; g++) {
            const fs_real effect = design_effect(&s, doses, g);
            const fs_real used = fs_select(effect > 0.0, effect, fs_splat(1));
            const fs_real shrink = 1.0 / fs_max(used, fs_splat(least)), score = fs_splat(scores[g]);
            fs_store_part(out->design_effect + g * counts->replicates + first, left, effect);
            others += (s.total_size[g] - s.total_events[g]) * shrink;
            events += s.total_events[g] *= shrink;
            centre += (s.total_size[g] *= shrink) * score;
            lowest = fs_select(s.litters[g] > 0.0, fs_min(lowest, score), lowest);
            highest = fs_select(s.litters[g] > 0.0, fs_max(highest, score), highest);
        }
        const fs_real inverse = 1.0 / (events + others), p = events * inverse;
        for (size_t g = 0; g < doses->groups; g++) {
            const fs_real score = scores[g] - centre * inverse;
            trend += (s.total_events[g] - p * s.total_size[g]) * score;
            spread += s.total_size[g] * score * score;
        }
        fs_int status = ((events == 0.0) | (others == 0.0)) & fs_code(FS_NO_VARIATION);
        status = fs_select_int(lowest < highest, status, fs_code(FS_UNIDENTIFIED));
        const fs_real z = trend / fs_sqrt(p * others * inverse * spread);
        fs_store_part(out->z + first, left, fs_select(status == 0, z, fs_splat(FS_NAN)));
        fs_store_bytes(out->status + first, left, status);
    }
    return true;
}

/* asin(sqrt(p)): the angle is halved three times, and then its tangent's series is short. */
FS_INLINE fs_real angle_of_share(fs_real p) {
    static const double series[] = {1,        -1.0 / 3,  1.0 / 5,  -1.0 / 7,  1.0 / 9,  -1.0 / 11,
                                    1.0 / 13, -1.0 / 15, 1.0 / 17, -1.0 / 19, 1.0 / 21, -1.0 / 23};
    fs_real x = 1.0 + fs_sqrt(1.0 - p);
    for (int k = 0; k < 2; k++)
        x += fs_sqrt(x * x + p);
    const fs_real t = fs_sqrt(p) / x;
    return 8.0 * t * fs_polynomial(t * t, series, 12);
}

/* Turns the group's events into values. Returns their mean, and adds to the sum of squares. */
static fs_real mean_value(const sample *s, const fs_dose_groups *doses, size_t g, bool arcsine,
                          fs_real *squares) {
    fs_real sum = {0};
    for (int64_t i = doses->start[g]; i < doses->start[g + 1]; i++) {
        const fs_real p = s->events[i] / fs_max(s->size[i], fs_splat(1));
        sum += s->events[i] = arcsine ? angle_of_share(p) : p;
    }
    const fs_real mean = sum / s->litters[g];
    for (int64_t i = doses->start[g]; i < doses->start[g + 1]; i++)
        *squares += fs_only(s->size[i] > 0.0, (s->events[i] - mean) * (s->events[i] - mean));
    return mean;
}

bool FS_NAME(fs_williams)(const fs_unit_counts *counts, const fs_dose_groups *doses, bool arcsine,
                          const fs_williams_result *out, fs_arena *work) {
    const size_t top = doses->groups - 1;
    const sample s = lay_out(counts->units, doses->groups, work);
    if (!fs_arena_fits(work))
        return false;
    for (size_t first = 0; first < counts->replicates; first += FS_LANES) {
        const size_t left = counts->replicates - first;
        fs_real squares = {0}, litters = {0}, sum = {0}, mean = {0};
        fs_real least = fs_splat(FS_INFINITY), most = -least;
        fs_mask has_empty_group = {0};
        load(counts, doses, first, &s);
        /* The top dose's isotonic mean is the most extreme mean of the doses from some one up. */
        for (size_t g = doses->groups; g-- > 0;) {
            mean = mean_value(&s, doses, g, arcsine, &squares);
            fs_store_part(out->litters + g * counts->replicates + first, left, s.litters[g]);
            fs_store_part(out->mean + g * counts->replicates + first, left, mean);
            has_empty_group |= s.litters[g] == 0.0;
            litters += s.litters[g];
            sum += s.litters[g] * mean;
            if (g > 0) {
                most = fs_max(most, sum / litters);
                least = fs_min(least, sum / litters);
            }
        }
        const fs_real df = litters - (double)doses->groups, variance = squares / df;
        /* Equal values leave a variance of the size of their rounding errors. */
        const fs_real rounding = 0x1p-52 * sum;
        fs_int status = (variance <= rounding * rounding) & fs_code(FS_NO_VARIATION);
        status = fs_select_int(has_empty_group | (df < 1.0), fs_code(FS_UNIDENTIFIED), status);
        const fs_real se = fs_sqrt(variance * (1.0 / s.litters[0] + 1.0 / s.litters[top]));
        const fs_real scale = fs_select(status == 0, 1.0 / se, fs_splat(FS_NAN));
        fs_store_part(out->rise + first, left, (most - mean) * scale);
        fs_store_part(out->fall + first, left, (least - mean) * scale);
        fs_store_part(out->variance + first, left, variance);
        fs_store_bytes(out->status + first, left, status);
    }
    return true;
}
