#include "conditional.h"

bool fs_poisson_lay_out_law(size_t capacity, fs_poisson_sum_law *law, fs_arena *work) {
    *law = (fs_poisson_sum_law){.events = -1, .capacity = capacity};
    law->current = FS_TAKE(work, double, capacity);
    law->spare = FS_TAKE(work, double, capacity);
    law->below = FS_TAKE(work, double, capacity + 1);
    law->from = FS_TAKE(work, double, capacity + 1);
    return fs_arena_fits(work);
}

typedef struct {
    /* below[j] = P(T < lowest + j) and from[j] = P(T >= lowest + j), for j from 0 to width. */
    const double *below, *from;
    int64_t lowest, width;
} tails;

static int64_t place(const tails *t, int64_t value) {
    const int64_t j = value - t->lowest;
    return j < 0 ? 0 : j > t->width ? t->width : j;
}

/* P(T >= value) and P(T <= value). `halved` counts the value itself at half weight. */
static double upper(const tails *t, int64_t value, bool halved) {
    return 0.5 * (t->from[place(t, value)] + t->from[place(t, value + halved)]);
}

static double lower(const tails *t, int64_t value, bool halved) {
    return 0.5 * (t->below[place(t, value + 1)] + t->below[place(t, value + 1 - halved)]);
}

void fs_poisson_exact_p(const fs_poisson_lattice *lattice, const fs_poisson_sum_law *law,
                        fs_poisson_tail tail, bool mid, size_t count, const int64_t *which,
                        const int64_t *sum, double *p) {
    const size_t width = law->width;
    double *below = law->below, *from = law->from, rising = 0, falling = 0;
    below[0] = from[width] = 0;
    for (size_t j = 0; j < width; j++) {
        below[j + 1] = rising += law->mass[j];
        from[width - 1 - j] = falling += law->mass[width - 1 - j];
    }
    const tails t = {below, from, law->lowest, (int64_t)width};

    /* The mirror image of t is 2 E - t. It is a possible sum, and ties with t, if 2 E is whole. */
    const double twice = 2 * (double)law->events * lattice->mean;
    const double tolerance = 1e-9 + 1e-14 * twice;
    const int64_t down = (int64_t)(twice + tolerance);
    const bool whole = twice - (double)down <= tolerance;
    for (size_t i = 0; i < count; i++) {
        const int64_t observed = sum[which[i]];
        double value;
        if (tail == FS_POISSON_DISTANCE) {
            const bool above = 2 * observed > down;
            const int64_t high = above ? observed : down + !whole - observed;
            const int64_t low = above ? down - observed : observed;
            if (high == low)
                value = mid ? upper(&t, high, true) + lower(&t, low - 1, false) : 1;
            else
                value =
                    upper(&t, high, mid & (above | whole)) + lower(&t, low, mid & (!above | whole));
        } else {
            const double greater = upper(&t, observed, mid), less = lower(&t, observed, mid);
            value = tail == FS_POISSON_GREATER ? greater
                    : tail == FS_POISSON_LESS  ? less
                                               : 2 * (greater < less ? greater : less);
        }
        p[which[i]] = law->events > 0 && value < 1 ? value : 1;
    }
}
