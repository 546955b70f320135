#include "risk_sets.h"

#include "base/lanes.h"

/* A pass of the sort makes at most 2^MOST_BITS buckets, and leaves short ones to insertion. Each
 * pass uses up at least five bits of the keys, so the counts of nested passes fit in COUNTS. */
#define MOST_BITS 11
#define SHORT_RUN 16
#define COUNTS (13 << MOST_BITS)

/* Up to FEW_TIMES distinct times are counted in a hash table with 2^TABLE_BITS slots. */
#define FEW_TIMES 128
#define TABLE_BITS 11
#define TABLE_SLOTS (1 << TABLE_BITS)
#define GOLDEN 0x9e3779b97f4a7c15

static int bit_length(uint64_t x) { return x ? 64 - __builtin_clzll(x) : 0; }
static size_t slots_for(size_t n) { return (size_t)2 << bit_length(n); }

void fs_risk_sets_lay_out(fs_risk_sets *sets, const fs_survival_data *data, fs_arena *arena) {
    const size_t n = data->n;
    sets->p = data->p;
    sets->stride = fs_padded(n);
    sets->time = FS_TAKE(arena, fs_event_time, n);
    sets->subject = FS_TAKE(arena, uint32_t, n);
    sets->x = FS_TAKE(arena, double, sets->p * sets->stride);
    sets->scale = FS_TAKE(arena, double, sets->p);
    sets->pattern = FS_TAKE(arena, uint32_t, n);
    sets->pattern_row = FS_TAKE(arena, uint32_t, n);
    sets->patterns_seen = FS_TAKE(arena, uint32_t, n);
    sets->key = FS_TAKE(arena, uint64_t, n);
    sets->spare_key = FS_TAKE(arena, uint64_t, n);
    sets->spare_subject = FS_TAKE(arena, uint32_t, n);
    sets->counts = FS_TAKE(arena, uint32_t, COUNTS + data->strata);
    sets->slots = FS_TAKE(arena, uint32_t, slots_for(n));
    sets->known = FS_TAKE(arena, uint64_t, TABLE_SLOTS);
    sets->falling = FS_TAKE(arena, uint32_t, FEW_TIMES);
    sets->tally = FS_TAKE(arena, uint32_t, 2 * TABLE_SLOTS);
    sets->distinct = 0;
    if (sets->known)
        memset(sets->known, 0, TABLE_SLOTS * sizeof(uint64_t));
}

/* Turns counts into the place where each bucket starts. Returns at least the largest count, and
 * less than twice that. */
static uint32_t accumulate(size_t buckets, uint32_t *counts) {
    uint32_t total = 0, bound = 0;
#pragma GCC unroll 4
    for (size_t b = 0; b < buckets; b++) {
        uint32_t count = counts[b];
        counts[b] = total;
        total += count;
        bound |= count;
    }
    return bound;
}

static bool in_order(size_t n, const uint64_t *key) {
    size_t i = 1;
    while (i < n && key[i - 1] <= key[i])
        i++;
    return i >= n;
}

/* A stable bucket sort of n rows by their keys' leading bits, which leaves only short runs in
 * disorder, and returns whether it left none. On times that were rounded it is a counting sort. */
static bool distribute(fs_risk_sets *sets, size_t first, size_t n, uint32_t *restrict counts) {
    uint64_t *restrict key = sets->key + first, *restrict spare_key = sets->spare_key;
    uint32_t *restrict subject = sets->subject + first, *restrict spare = sets->spare_subject;
    uint64_t least = key[0], most = key[0];
#pragma GCC unroll 4
    for (size_t i = 1; i < n; i++) {
        least = key[i] < least ? key[i] : least;
        most = key[i] > most ? key[i] : most;
    }
    if (least == most)
        return true;
    const int bits = bit_length(n) < MOST_BITS ? bit_length(n) : MOST_BITS;
    const int span = bit_length(most - least), shift = span > bits ? span - bits : 0;
    const size_t buckets = (size_t)((most - least) >> shift) + 1;
    memset(counts, 0, buckets * sizeof *counts);
#pragma GCC unroll 4
    for (size_t i = 0; i < n; i++)
        counts[(key[i] - least) >> shift]++;
    const uint32_t longest = accumulate(buckets, counts);
#pragma GCC unroll 4
    for (size_t i = 0; i < n; i++) {
        uint32_t place = counts[(key[i] - least) >> shift]++;
        spare_key[place] = key[i];
        spare[place] = subject[i];
    }
    memcpy(key, spare_key, n * sizeof *key);
    memcpy(subject, spare, n * sizeof *subject);
    if (in_order(n, key))
        return true;
    for (size_t b = 0, start = 0; longest > SHORT_RUN && b < buckets; start = counts[b++])
        if (counts[b] - start > SHORT_RUN)
            distribute(sets, first + start, counts[b] - start, counts + buckets);
    return false;
}

static void insert_each(size_t n, uint64_t *restrict key, uint32_t *restrict subject) {
    for (size_t i = 1; i < n; i++) {
        const uint64_t moving = key[i];
        if (key[i - 1] <= moving)
            continue;
        const uint32_t who = subject[i];
        size_t j = i;
        for (; j > 0 && key[j - 1] > moving; j--) {
            key[j] = key[j - 1];
            subject[j] = subject[j - 1];
        }
        key[j] = moving;
        subject[j] = who;
    }
}

/* The bits of a time that is not negative rise with it, so their complement sorts it downwards. It
 * is never 0. */
static uint64_t key_of(double time) {
    uint64_t bits;
    memcpy(&bits, &time, sizeof bits);
    return ~(bits << 1);
}

static void sort_by_time(fs_risk_sets *sets, size_t n, const double *time, const uint8_t *status) {
    uint64_t *restrict key = sets->key;
    uint32_t *restrict subject = sets->subject, *restrict events = sets->spare_subject;
    size_t died = 0;
#pragma GCC unroll 4
    for (uint32_t i = 0; i < n; i++) {
        subject[i - died] = events[died] = i;
        died += status[i];
    }
    memcpy(subject + (n - died), events, died * sizeof *events);
#pragma GCC unroll 4
    for (size_t i = 0; i < n; i++)
        key[i] = key_of(time[subject[i]]);
    if (!distribute(sets, 0, n, sets->counts))
        insert_each(n, key, subject);
}

/* Leaves the end of each stratum in `counts`. */
static void sort_by_stratum(fs_risk_sets *sets, size_t n, size_t strata, const int64_t *stratum) {
    uint32_t *counts = sets->counts;
    if (strata == 1) {
        counts[0] = (uint32_t)n;
        return;
    }
    memset(counts, 0, strata * sizeof *counts);
    for (size_t i = 0; i < n; i++)
        counts[stratum[i]]++;
    accumulate(strata, counts);
    for (size_t i = 0; i < n; i++) {
        uint32_t place = counts[stratum[sets->subject[i]]]++;
        sets->spare_key[place] = sets->key[i];
        sets->spare_subject[place] = sets->subject[i];
    }
    memcpy(sets->key, sets->spare_key, n * sizeof *sets->key);
    memcpy(sets->subject, sets->spare_subject, n * sizeof *sets->subject);
}

static void add_time(fs_risk_sets *sets, fs_event_time time) {
    const size_t events = time.end - time.first_event;
    sets->time[sets->times++] = time;
    sets->events += events;
    sets->most_tied = events > sets->most_tied ? events : sets->most_tied;
}

/* Appends the stratum in the sorted places [from, to) to the rows and the times. */
static void add_stratum(fs_risk_sets *sets, size_t from, size_t to, const uint8_t *status) {
    uint32_t *subject = sets->subject + from;
    const uint64_t *key = sets->key + from;
    const uint32_t top = (uint32_t)sets->rows;
    uint32_t n = (uint32_t)(to - from);
    while (n > 0 && !status[subject[n - 1]])
        n--;
    for (uint32_t i = 0; i < n;) {
        const uint32_t begin = i;
        while (!status[subject[i]])
            i++;
        const uint32_t first_event = i;
        while (++i < n && key[i] == key[first_event])
            ;
        add_time(sets, (fs_event_time){top, top + begin, top + first_event, top + i});
    }
    memmove(sets->subject + top, subject, n * sizeof *subject);
    sets->rows += n;
}

/* The slot of a key that is not at its first one, which is added if it is new; or TABLE_SLOTS if
 * that makes too many. */
static uint32_t find_slot(fs_risk_sets *sets, uint64_t key, uint32_t slot) {
    for (; sets->known[slot]; slot = (slot + 1) % TABLE_SLOTS)
        if (sets->known[slot] == key)
            return slot;
    size_t place = sets->distinct++;
    if (place == FEW_TIMES)
        return TABLE_SLOTS;
    for (; place > 0 && sets->known[sets->falling[place - 1]] > key; place--)
        sets->falling[place] = sets->falling[place - 1];
    sets->falling[place] = slot;
    sets->known[slot] = key;
    sets->tally[2 * slot] = sets->tally[2 * slot + 1] = 0;
    return slot;
}

/* A counting sort of one stratum by time and status, whose counts are the risk sets. It gives the
 * same rows as the general sort, or gives up for good once there are too many distinct times. */
static bool count_rows(fs_risk_sets *sets, size_t n, const double *time, const uint8_t *status) {
    uint32_t *tally = sets->tally, *bucket = sets->spare_subject, *subject = sets->subject;
    const uint64_t *known = sets->known;
    if (sets->distinct > FEW_TIMES)
        return false;
    for (size_t k = 0; k < sets->distinct; k++)
        memset(tally + 2 * sets->falling[k], 0, 2 * sizeof *tally);
    for (size_t i = 0; i < n; i++) {
        const uint64_t key = key_of(time[i]);
        uint32_t slot = (uint32_t)(key * GOLDEN >> (64 - TABLE_BITS));
        if (__builtin_expect(known[slot] != key, 0) &&
            (slot = find_slot(sets, key, slot)) == TABLE_SLOTS)
            return false;
        tally[bucket[i] = 2 * slot + status[i]]++;
    }
    for (uint32_t k = 0, end = 0; k < sets->distinct; k++) {
        uint32_t *own = tally + 2 * sets->falling[k];
        const uint32_t first_event = end + own[0], events = own[1];
        own[0] = end;
        own[1] = first_event;
        end = first_event + events;
        if (events) {
            add_time(sets, (fs_event_time){0, (uint32_t)sets->rows, first_event, end});
            sets->rows = end;
        }
    }
#pragma GCC unroll 4
    for (uint32_t i = 0; i < n; i++)
        subject[tally[bucket[i]]++] = i;
    return true;
}

/* Fills the rows and the times, and leaves the end of each stratum's rows in `counts`. */
static void order_rows(fs_risk_sets *sets, const fs_survival_data *data, size_t replicate) {
    const double *time = fs_row(data->time, replicate);
    const uint8_t *status = fs_row(data->status, replicate);
    uint32_t *ends = sets->counts;
    sets->rows = sets->times = sets->events = sets->most_tied = 0;
    if (data->strata == 1 && count_rows(sets, data->n, time, status)) {
        ends[0] = (uint32_t)sets->rows;
        return;
    }
    sort_by_time(sets, data->n, time, status);
    sort_by_stratum(sets, data->n, data->strata,
                    data->strata > 1 ? fs_row(data->stratum, replicate) : NULL);
    for (size_t s = 0, from = 0; s < data->strata; s++) {
        const size_t to = ends[s];
        add_stratum(sets, from, to, status);
        ends[s] = (uint32_t)sets->rows;
        from = to;
    }
}

double fs_centre(size_t n, double *x, double *largest) {
    const double origin = x[0];
    fs_real even = {0}, odd = {0}, low = {0}, high = {0};
    size_t i = 0;
    for (; i + 2 * FS_LANES <= n; i += 2 * FS_LANES) {
        const fs_real a = fs_load(x + i) - origin, b = fs_load(x + i + FS_LANES) - origin;
        even += a;
        odd += b;
        low = fs_min(low, fs_min(a, b));
        high = fs_max(high, fs_max(a, b));
    }
    double sum = (even[0] + even[1]) + (odd[0] + odd[1]);
    for (; i < n; i++) {
        sum += x[i] - origin;
        low = fs_min(low, fs_splat(x[i] - origin));
        high = fs_max(high, fs_splat(x[i] - origin));
    }
    const double mean = sum / (double)n;
    for (i = 0; i < n; i++)
        x[i] = (x[i] - origin) - mean;
    const fs_real reach = fs_max(fs_max(high - mean, mean - low), fs_splat(*largest));
    *largest = reach[0] > reach[1] ? reach[0] : reach[1];
    return origin + mean;
}

double fs_rescale(size_t n, double *x, double largest) {
    if (!(largest > 0x1p-1000 && largest < 0x1p1000))
        return 1;
    uint64_t bits;
    double scale;
    memcpy(&bits, &largest, sizeof bits);
    bits = (2045 - (bits >> 52)) << 52;
    memcpy(&scale, &bits, sizeof scale);
    for (size_t i = 0; i < n; i++)
        x[i] *= scale;
    return scale;
}

void fs_risk_sets_build(fs_risk_sets *sets, const fs_survival_data *data, size_t replicate) {
    const uint32_t *ends = sets->counts;
    order_rows(sets, data, replicate);
    for (size_t a = 0; a < sets->p; a++) {
        const double *given = fs_row(data->x[a], replicate);
        double *x = sets->x + a * sets->stride, largest = 0;
#pragma GCC unroll 4
        for (size_t i = 0; i < sets->rows; i++)
            x[i] = given[sets->subject[i]];
        for (size_t s = 0, top = 0; s < data->strata; top = ends[s++])
            if (ends[s] > top)
                fs_centre(ends[s] - top, x + top, &largest);
        sets->scale[a] = fs_rescale(sets->rows, x, largest);
        memset(x + sets->rows, 0, (fs_padded(sets->rows) - sets->rows) * sizeof *x);
    }
}

static bool same_row(const fs_risk_sets *sets, size_t i, size_t j) {
    for (size_t a = 0; a < sets->p; a++)
        if (sets->x[a * sets->stride + i] != sets->x[a * sets->stride + j])
            return false;
    return true;
}

/* An open hash table holds each pattern's first row, plus one. A row of an earlier stratum counts
 * as an empty slot. In a small data set whose first rows all differ the search would not pay, and
 * every row is taken as a pattern of its own. */
void fs_number_patterns(fs_risk_sets *sets) {
    const size_t slots = slots_for(sets->rows);
    const int shift = 65 - bit_length(slots);
    uint32_t seen = 0;
    memset(sets->slots, 0, slots * sizeof *sets->slots);
    for (size_t j = 0; j < sets->times; j++) {
        const fs_event_time time = sets->time[j];
        for (uint32_t i = time.begin; i < time.end; i++) {
            if (seen == i && i >= 24 && sets->rows <= 1024) {
                sets->pattern_row[i] = sets->pattern[i] = seen++;
                continue;
            }
            uint64_t hash = 0, bits;
            for (size_t a = 0; a < sets->p; a++) {
                memcpy(&bits, sets->x + a * sets->stride + i, sizeof bits);
                hash = (hash ^ bits ^ (hash >> 32) ^ (bits >> 32)) * GOLDEN;
            }
            size_t slot = hash >> shift;
            while (sets->slots[slot] > time.top && !same_row(sets, i, sets->slots[slot] - 1))
                slot = (slot + 1) & (slots - 1);
            if (sets->slots[slot] > time.top) {
                sets->pattern[i] = sets->pattern[sets->slots[slot] - 1];
            } else {
                sets->slots[slot] = i + 1;
                sets->pattern_row[seen] = i;
                sets->pattern[i] = seen++;
            }
        }
        sets->patterns_seen[j] = seen;
    }
}
