/* One data set at a time, with the registers spread along its subjects. */
#include "calendar.h"

#include "common.h"
#include "random/trials_times.h"

/* After this many guesses, a search bisects. */
#define GUESSES 8

FS_INLINE fs_mask load_flags(const uint8_t *from, size_t left) {
    uint64_t bytes = 0;
    if (left >= FS_LANES)
        memcpy(&bytes, from, FS_LANES);
    else
        for (size_t lane = 0; lane < left; lane++)
            bytes |= (uint64_t)from[lane] << 8 * lane;
    return (((fs_bits){0} + bytes) & ((fs_bits){0} + 1) << 8 * fs_lane_index()) != 0;
}

FS_INLINE int64_t count_of(fs_int counts) {
    int64_t total = 0;
    for (size_t lane = 0; lane < FS_LANES; lane++)
        total += counts[lane];
    return total;
}

FS_INLINE double largest(fs_real x) {
    double most = x[0];
    for (size_t lane = 1; lane < FS_LANES; lane++)
        most = x[lane] > most ? x[lane] : most;
    return most;
}

/* The dates that may be counted, with infinity in the place of any other, up to a whole register.
 * The one that is sought is from `low` to `high`; `before` are below the first of these, and
 * `through` are not above the second. */
typedef struct {
    size_t n;
    double *date, low, high;
    int64_t before, through;
} search;

/* What the searches so far have taught. It changes how long one takes, never what it finds. */
typedef struct {
    double date, distance, steps;
} experience;

static void list_dates(search *of, const double *entry, const double *time, const uint8_t *status,
                       bool events) {
    const size_t n = of->n;
    double *date = of->date;
    fs_real least = fs_splat(FS_INFINITY), most = {0};
    fs_int count = {0};
    for (size_t i = 0; i < n; i += FS_LANES) {
        fs_real at = fs_load_part(entry + i, n - i, FS_INFINITY);
        if (events)
            at = fs_select(load_flags(status + i, n - i), at + fs_load_part(time + i, n - i, 0),
                           fs_splat(FS_INFINITY));
        fs_store(date + i, at);
        const fs_mask counts = at < FS_INFINITY;
        least = fs_min(least, at);
        most = fs_max(most, fs_only(counts, at));
        count -= counts;
    }
    *of = (search){n, date, -largest(-least), largest(most), 0, count_of(count)};
}

static int64_t dates_through(const search *of, double guess) {
    fs_int count = {0};
#pragma GCC unroll 4
    for (size_t i = 0; i < of->n; i += FS_LANES)
        count -= fs_load(of->date + i) <= guess;
    return count_of(count);
}

/* The last date that is not after the guess, or else the first that is. */
FS_INLINE double neighbour(const search *of, double guess, bool after) {
    const fs_real none = fs_splat(-FS_INFINITY);
    fs_real best = none;
    for (size_t i = 0; i < of->n; i += FS_LANES) {
        const fs_real at = fs_load(of->date + i);
        best = fs_max(best, after ? fs_select(at > guess, -at, none) : fs_only(at <= guess, at));
    }
    return after ? -largest(best) : largest(best);
}

/* Halfway in the order of the doubles, which ends a search within 64 steps. */
static double halfway(double low, double high) {
    const fs_bits from = (fs_bits)fs_abs(fs_splat(low)), to = (fs_bits)fs_splat(high);
    return ((fs_real)(from + (to - from) / 2))[0];
}

/* The k-th date. A few counts of those before a guess cost less than any sort. */
static double find_date(search of, int64_t k, experience *past) {
    if (k > of.through)
        return FS_INFINITY;
    const double spacing = past->distance / past->steps;
    double guess = past->date, first_guess = 0, first_miss = 0, found = of.low;
    for (int step = 0; of.low < of.high; step++, found = of.low) {
        if (!(guess >= of.low && guess < of.high))
            guess = of.low + (of.high - of.low) * (double)(k - of.before) /
                                 (double)(of.through - of.before + 1);
        if (step >= GUESSES || !(guess < of.high))
            guess = halfway(of.low, of.high);
        const int64_t count = dates_through(&of, guess);
        const double miss = (double)(k - count) - 0.5;
        if (step == 0)
            first_guess = guess, first_miss = miss;
        if (count == k || count == k - 1) {
            found = count == k ? neighbour(&of, guess, false) : neighbour(&of, guess, true);
            break;
        }
        /* Where dates are tied, no count may come near. The ends then move on to the dates. */
        const bool stuck = step >= GUESSES / 2;
        if (count > k)
            of.high = stuck ? neighbour(&of, guess, false) : guess, of.through = count;
        else
            of.low = stuck ? neighbour(&of, guess, true) : guess, of.before = count;
        guess += miss * spacing;
    }
    *past = (experience){found, past->distance + __builtin_fabs(found - first_guess),
                         past->steps + __builtin_fabs(first_miss)};
    return found;
}

typedef struct {
    const double *entry, *time;
    const uint8_t *status;
    fs_snapshot out;
    double date, width;
    bool discrete;
    fs_int subjects, events;
    fs_real last;
} cutter;

FS_INLINE void cut_register(cutter *cut, size_t i, size_t left) {
    const fs_real entry = fs_load_part(cut->entry + i, left, FS_NAN);
    const fs_real whole = fs_load_part(cut->time + i, left, 0), end = entry + whole;
    const fs_mask entered = entry <= cut->date, over = end <= cut->date;
    const fs_mask event = over & load_flags(cut->status + i, left);
    fs_real followed = fs_min(cut->date - entry, whole);
    if (cut->discrete)
        followed = fs_round(followed) - fs_one_if(fs_round(followed) > followed);
    fs_real time = fs_only(entered, fs_select(over, whole, followed));
    if (cut->width > 0) {
        fs_store_part(cut->out.unrounded + i, left, time);
        time = fs_only(entered & (over | (time > 0.0)), fs_rounded_up(time, cut->width));
    }
    fs_store_part(cut->out.time + i, left, time);
    if (left >= FS_LANES) {
        fs_store_flags(cut->out.status + i, event);
        fs_store_flags(cut->out.entered + i, entered);
    } else {
        fs_store_bytes(cut->out.status + i, left, event & 1);
        fs_store_bytes(cut->out.entered + i, left, entered & 1);
    }
    cut->subjects -= entered;
    cut->events -= event;
    cut->last = fs_max(end, cut->last);
}

bool FS_NAME(fs_cut_trials)(const fs_survival_data *data, const fs_analysis *analysis,
                            const fs_snapshot *out, fs_arena *work) {
    const size_t n = data->n;
    search dates = {.n = n, .date = FS_TAKE(work, double, n)};
    if (!fs_arena_fits(work))
        return false;
    experience past = {-1, 0, 1};
    for (size_t k = 0; k < data->replicates; k++) {
        cutter cut = {.entry = fs_row(analysis->entry, k),
                      .time = fs_row(data->time, k),
                      .status = fs_row(data->status, k),
                      .out = {.time = out->time + k * n,
                              .unrounded = analysis->width > 0 ? out->unrounded + k * n : NULL,
                              .status = out->status + k * n,
                              .entered = out->entered + k * n},
                      .width = analysis->width,
                      .discrete = analysis->discrete};
        list_dates(&dates, cut.entry, cut.time, cut.status, analysis->counts_events);
        cut.date = find_date(dates, analysis->count[k], &past);
        size_t i = 0;
        for (; i + FS_LANES <= n; i += FS_LANES)
            cut_register(&cut, i, FS_LANES);
        if (i < n)
            cut_register(&cut, i, n - i);
        out->subjects[k] = (double)count_of(cut.subjects);
        out->events[k] = (double)count_of(cut.events);
        out->date[k] = cut.date < FS_INFINITY ? cut.date : largest(cut.last);
    }
    return true;
}
