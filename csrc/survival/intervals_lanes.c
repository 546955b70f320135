/* With late entry, rows leave the risk set as well as join it. Taking them out of a running sum
 * would lose every digit once a row with a large exp(eta) had passed through, so nothing is taken
 * out. The event times are the leaves of a binary tree, in which node k has the children 2 k and
 * 2 k + 1. A row adds to the few nodes that cover its interval, and a risk set is the sum along the
 * path to its leaf.
 *
 * The trees need only the sums of r and r x. Those of r x x' enter the information through each
 * row's cumulative hazard, so an evaluation takes O(n p (p + log n)) time. */
#include "intervals.h"

#include "base/elementary.h"

/* Levels are multiples of this, so in all but extreme data every level is 0. */
#define LEVEL_STEP 128
/* So many terms are added plainly before their sum joins the compensated total. */
#define SHORT_SUM 32

void FS_NAME(fs_intervals_lay_out)(fs_intervals *model, const fs_survival_data *data, bool efron,
                                   fs_arena *arena) {
    const size_t n = data->n, p = data->p;
    *model = (fs_intervals){.efron = efron, .watch = {data->interrupted, 0, false}};
    fs_risk_sets_lay_out(&model->sets, data, arena);
    model->until = FS_TAKE(arena, uint32_t, n);
    model->weight = FS_TAKE(arena, double, n);
    model->eta = FS_TAKE(arena, double, n);
    model->r = FS_TAKE(arena, double, n);
    model->level = FS_TAKE(arena, double, n);
    model->risks = FS_TAKE(arena, double, 2 * n * (2 + p));
    model->hazards = FS_TAKE(arena, double, 2 * n * 2);
    model->own_hazard = FS_TAKE(arena, double, 2 * n);
    model->row = FS_TAKE(arena, double, 2 + p);
    model->events = FS_TAKE(arena, double, 2 + p);
    model->mean = FS_TAKE(arena, double, 2 + p);
    model->part = FS_TAKE(arena, double, FS_MOMENTS(p));
    model->lost = FS_TAKE(arena, double, FS_MOMENTS(p));
}

/* The first of the falling times [from, to) that is not after `start`, or else `to`. */
static size_t first_not_after(const double *times, size_t from, size_t to, double start) {
    while (from < to) {
        const size_t middle = from + (to - from) / 2;
        if (times[middle] > start)
            from = middle + 1;
        else
            to = middle;
    }
    return from;
}

/* Finds each row's interval, and drops the rows whose interval holds no event time. */
static void find_intervals(fs_intervals *model, const fs_survival_data *data, size_t replicate) {
    fs_risk_sets *sets = &model->sets;
    const double *time = fs_row(data->time, replicate);
    const double *start = data->start.data ? fs_row(data->start, replicate) : NULL;
    const double *weight = data->weight.data ? fs_row(data->weight, replicate) : NULL;
    double *times = model->eta, of_events = 0;
    for (size_t j = 0; j < sets->times; j++)
        times[j] = time[sets->subject[sets->time[j].first_event]];
    uint32_t rows = 0;
    for (size_t j = 0, end = 0; j < sets->times; j++) {
        const fs_event_time old = sets->time[j];
        end = j < end ? end : fs_end_of_stratum(sets, j);
        sets->time[j].begin = rows;
        for (uint32_t i = old.begin; i < old.end; i++) {
            const uint32_t who = sets->subject[i];
            const size_t until = start ? first_not_after(times, j, end, start[who]) : end;
            if (i == old.first_event)
                sets->time[j].first_event = rows;
            if (i < old.first_event && until == j)
                continue;
            sets->subject[rows] = who;
            model->until[rows] = (uint32_t)until;
            model->weight[rows] = weight ? weight[who] : 1;
            of_events += i < old.first_event ? 0 : model->weight[rows];
            rows++;
        }
        sets->time[j].end = rows;
    }
    sets->rows = rows;
    model->unit = fs_rescale(0, NULL, of_events / (double)sets->events);
}

/* Centres x within each run of times that no interval links to another. A covariate that is
 * constant in every risk set, such as the number of a period, then becomes exactly 0. */
void FS_NAME(fs_intervals_load)(fs_intervals *model, const fs_survival_data *data,
                                size_t replicate) {
    fs_risk_sets *sets = &model->sets;
    fs_risk_sets_build(sets, data, replicate);
    find_intervals(model, data, replicate);
    for (size_t a = 0; a < sets->p; a++) {
        const double *given = fs_row(data->x[a], replicate);
        double *x = sets->x + a * sets->stride, largest = 0;
        for (size_t j = 0, i = 0, top = 0, reach = 0; j < sets->times; j++) {
            for (; i < sets->time[j].end; i++) {
                x[i] = given[sets->subject[i]];
                reach = model->until[i] > reach ? model->until[i] : reach;
            }
            if (reach <= j + 1) {
                fs_centre(i - top, x + top, &largest);
                top = i;
            }
        }
        sets->scale[a] = fs_rescale(sets->rows, x, largest);
    }
}

/* Fills eta, r and the levels, and returns the lowest level; or NaN where rounding in eta alone
 * would change a weight by a factor of e. */
static double weigh(fs_intervals *model, const double *beta) {
    const fs_risk_sets *sets = &model->sets;
    double *restrict eta = model->eta, most = 0, lowest = 0;
    memset(eta, 0, sets->rows * sizeof *eta);
    memset(model->r, 0, fs_padded(sets->rows) * sizeof *model->r);
    for (size_t a = 0; a < sets->p; a++)
        for (size_t i = 0; i < sets->rows; i++)
            eta[i] += beta[a] * sets->x[a * sets->stride + i];
    for (size_t i = 0; i < sets->rows; i++)
        most = eta[i] > most ? eta[i] : most;
    for (size_t i = 0; i < sets->rows; i++) {
        eta[i] -= most;
        if (!(eta[i] > -0x1p52))
            return FS_NAN;
        model->level[i] = LEVEL_STEP * (double)(int64_t)(eta[i] / LEVEL_STEP);
        model->r[i] = eta[i] - model->level[i];
        lowest = model->level[i] < lowest ? model->level[i] : lowest;
    }
    for (size_t i = 0; i < sets->rows; i += FS_LANES)
        fs_store(model->r + i, fs_exp(fs_load(model->r + i)));
    return lowest;
}

/* A sum is a level and then `size` numbers, which stand for their products with exp(level). */
FS_INLINE void clear(size_t size, double *sum, double level) {
    sum[0] = level;
    for (size_t k = 1; k <= size; k++)
        sum[k] = 0;
}

FS_INLINE double exp_of_level(double level) { return level == 0 ? 1 : fs_scalar_exp(level); }

FS_INLINE void raise_to(size_t size, double *sum, double level) {
    if (__builtin_expect(level > sum[0], 0)) {
        const double factor = fs_scalar_exp(sum[0] - level);
        sum[0] = level;
        for (size_t k = 1; k <= size; k++)
            sum[k] *= factor;
    }
}

FS_INLINE void add(size_t size, double *restrict sum, const double *restrict other) {
    raise_to(size, sum, other[0]);
    const double factor = exp_of_level(other[0] - sum[0]);
    for (size_t k = 1; k <= size; k++)
        sum[k] += factor * other[k];
}

/* The weighted r and r x of one row, as a sum. */
FS_INLINE const double *sum_of_row(size_t p, const fs_intervals *model, size_t i) {
    double *row = model->row;
    row[0] = model->level[i];
    row[1] = model->weight[i] * model->r[i];
    for (size_t a = 0; a < p; a++)
        row[2 + a] = row[1] * model->sets.x[a * model->sets.stride + i];
    return row;
}

/* Leaves in each time's leaf the sums over its survivors. */
FS_INLINE void sum_survivors(size_t p, fs_intervals *model, double lowest) {
    const size_t times = model->sets.times, width = 2 + p;
    double *tree = model->risks;
    for (size_t node = 1; node < 2 * times; node++)
        clear(1 + p, tree + node * width, lowest);
    for (size_t j = 0; j < times; j++) {
        const fs_event_time time = model->sets.time[j];
        for (size_t i = time.begin; i < time.end; i++) {
            const double *row = sum_of_row(p, model, i);
            size_t from = times + j + (i >= time.first_event), to = times + model->until[i];
            for (; from < to; from /= 2, to /= 2) {
                if (from % 2)
                    add(1 + p, tree + from++ * width, row);
                if (to % 2)
                    add(1 + p, tree + --to * width, row);
            }
        }
    }
    for (size_t node = 2; node < 2 * times; node++)
        add(1 + p, tree + node * width, tree + node / 2 * width);
}

/* Moves `part` into the total, with Kahan's compensation. The information is a difference of two
 * long sums, and must keep its last digits for a monotone likelihood to be recognised. */
FS_INLINE void flush(size_t p, fs_intervals *model, double *total) {
    for (size_t k = 0; k < FS_MOMENTS(p); k++) {
        const double term = model->part[k] * model->unit + model->lost[k], sum = total[k] + term;
        model->lost[k] = term - (sum - total[k]);
        model->part[k] = 0;
        total[k] = sum;
    }
}

/* Adds factor v v' to the information, as term i of its sum. */
FS_INLINE void add_square(size_t p, fs_intervals *model, size_t i, double factor,
                          const double *restrict v, double *total) {
    double *restrict information = model->part + 1 + p;
    for (size_t a = 0; a < p; information += ++a)
        for (size_t b = 0; b <= a; b++)
            information[b] += factor * v[a] * v[b];
    if (i % SHORT_SUM == 0) {
        flush(p, model, total);
        fs_must_stop(&model->watch, SHORT_SUM * (200 + FS_MOMENTS(p)));
    }
}

/* Adds all of time j's term but the sums of r x x', and fills its steps of the hazard. Efron's m
 * denominators each have the events' mean weight, and count a falling share of the events. */
FS_INLINE void add_time(size_t p, fs_intervals *model, size_t j, double lowest, double *total) {
    const fs_risk_sets *sets = &model->sets;
    const fs_event_time time = sets->time[j];
    double *survivors = model->risks + (sets->times + j) * (2 + p), *events = model->events;
    double *hazard = model->hazards + 2 * (sets->times + j), *own = model->own_hazard + 2 * j;
    double *part = model->part, *mean = model->mean, weight = 0;
    clear(1 + p, events, lowest);
    for (size_t i = time.first_event; i < time.end; i++)
        add(1 + p, events, sum_of_row(p, model, i));
    raise_to(1 + p, events, survivors[0]);
    raise_to(1 + p, survivors, events[0]);
    for (size_t i = time.first_event; i < time.end; i++) {
        weight += model->weight[i];
        part[0] += model->weight[i] * (model->eta[i] - events[0]);
        for (size_t a = 0; a < p; a++)
            part[1 + a] += model->weight[i] * sets->x[a * sets->stride + i];
    }
    clear(1, hazard, -events[0]);
    clear(1, own, -events[0]);
    const size_t steps = model->efron ? time.end - time.first_event : 1;
    const double each = weight / (double)steps;
    for (size_t k = 0; k < steps; k++) {
        const double share = (double)(steps - k) / (double)steps;
        const double risk = survivors[1] + share * events[1];
        hazard[1] += each / risk;
        own[1] += share * each / risk;
        part[0] -= each * fs_scalar_log(risk);
        for (size_t a = 0; a < p; a++) {
            mean[a] = (survivors[2 + a] + share * events[2 + a]) / risk;
            part[1 + a] -= each * mean[a];
        }
        add_square(p, model, model->efron ? time.first_event + k : j, -each, mean, total);
    }
}

/* Adds each row's x x', times the events that it expects over its interval. */
FS_INLINE void add_rows(size_t p, fs_intervals *model, double *total) {
    const fs_risk_sets *sets = &model->sets;
    double *tree = model->hazards;
    for (size_t node = sets->times; node-- > 1;) {
        memcpy(tree + 2 * node, tree + 4 * node, 2 * sizeof *tree);
        add(1, tree + 2 * node, tree + 4 * node + 2);
    }
    for (size_t j = 0; j < sets->times; j++) {
        const fs_event_time time = sets->time[j];
        for (size_t i = time.begin; i < time.end && !model->watch.stopped; i++) {
            const bool is_event = i >= time.first_event;
            size_t from = sets->times + j + is_event, to = sets->times + model->until[i];
            double hazard[2] = {-model->level[i], 0};
            if (is_event)
                add(1, hazard, model->own_hazard + 2 * j);
            for (; from < to; from /= 2, to /= 2) {
                if (from % 2)
                    add(1, hazard, tree + 2 * from++);
                if (to % 2)
                    add(1, hazard, tree + 2 * --to);
            }
            for (size_t a = 0; a < p; a++)
                model->row[a] = sets->x[a * sets->stride + i];
            add_square(p, model, i, model->weight[i] * model->r[i] * hazard[1], model->row, total);
        }
    }
}

FS_INLINE void evaluate(size_t p, fs_intervals *model, double lowest, double *out) {
    sum_survivors(p, model, lowest);
    for (size_t j = 0; j < model->sets.times && !model->watch.stopped; j++)
        add_time(p, model, j, lowest, out);
    add_rows(p, model, out);
    flush(p, model, out);
}

void FS_NAME(fs_intervals_evaluate)(void *intervals, const double *beta, double *out) {
    fs_intervals *model = intervals;
    const size_t bytes = FS_MOMENTS(model->sets.p) * sizeof *out;
    const double lowest = model->watch.stopped ? FS_NAN : weigh(model, beta);
    memset(out, 0, bytes);
    memset(model->part, 0, bytes);
    memset(model->lost, 0, bytes);
#define EVALUATE(p) evaluate(p, model, lowest, out)
    if (lowest == lowest)
        FS_WITH_CONSTANT(model->sets.p, EVALUATE);
    if (lowest != lowest || model->watch.stopped)
        out[0] = FS_NAN;
}
