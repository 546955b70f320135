/* Batcher's bitonic network on integer keys. It makes the same comparisons whatever the data, so it
 * sorts every lane at once and has no branch to mispredict.
 *
 * From the top, a key has the bits 001, the stratum, as much of the time as fits, the status and
 * the subject. As a double it is positive and normal, so fs_min orders it on every path. */
#include "sorted.h"

#define KEY_BITS 61
#define BELOW_TIME (FS_SUBJECT_BITS + 1)
#define AFTER_ALL_KEYS ((uint64_t)2 << KEY_BITS)
/* A pass takes up to three stages of the network, on this many rows held in registers. */
#define HELD 8

static size_t room_for(size_t n) {
    size_t room = HELD;
    while (room < n)
        room *= 2;
    return room;
}

static fs_subjects run_of_ones(size_t n, fs_column column) {
    const double *x = fs_row(column, 0);
    fs_subjects ones = {0, 0};
    for (size_t i = 0; !column.stride && i < n; i++) {
        if (x[i] == 1 && (!ones.size || x[i - 1] == 1))
            ones.first = i - ones.size++;
        else if (x[i] != 0)
            return (fs_subjects){0, 0};
    }
    return ones;
}

void FS_NAME(fs_sorted_lay_out)(fs_sorted *sorted, const fs_survival_data *data, fs_arena *arena) {
    sorted->n = data->n;
    sorted->key = FS_TAKE(arena, fs_bits, room_for(data->n));
    sorted->tied = FS_TAKE(arena, fs_mask, data->n + 1);
    sorted->any_opens = FS_TAKE(arena, uint8_t, data->n + 1);
    sorted->ones = FS_TAKE(arena, fs_subjects, data->p);
    for (size_t a = 0; sorted->ones && a < data->p; a++)
        sorted->ones[a] = run_of_ones(data->n, data->x[a]);
    sorted->stratum_shift = KEY_BITS;
    while ((data->strata - 1) >> (KEY_BITS - sorted->stratum_shift))
        sorted->stratum_shift--;
}

/* The bits of a time that is not negative rise with it, so their complement sorts it downwards. */
FS_INLINE void make_keys(size_t count, const fs_sorted *sorted, const fs_lane_column *time,
                         const uint8_t *const *status, size_t from) {
    const int dropped = 64 - sorted->stratum_shift;
    fs_bits *key = sorted->key + from;
    uint64_t bytes[FS_LANES] = {0};
    for (size_t lane = 0; lane < FS_LANES; lane++)
        memcpy(bytes + lane, status[lane] + from, count);
#define BYTES(lane) bytes[lane]
    fs_bits events = FS_BY_LANE(BYTES), rest = (fs_bits){0} + ((uint64_t)1 << KEY_BITS | from);
    for (size_t i = 0; i < count; i++, events >>= 8, rest += 1) {
#define TIME(lane) time->of[lane][from + i]
        const fs_bits falling = ~((fs_bits)(fs_real)FS_BY_LANE(TIME) << 1) >> dropped;
        key[i] = (falling & -((uint64_t)1 << BELOW_TIME)) | (events & 1) << FS_SUBJECT_BITS | rest;
    }
}

static void fill_keys(const fs_sorted *sorted, const fs_survival_data *data) {
    const size_t n = sorted->n;
    const fs_lane_column time = fs_column_in_lanes(sorted, data->time);
    const uint8_t *status[FS_LANES];
    for (size_t lane = 0; lane < FS_LANES; lane++)
        status[lane] = fs_row(data->status, sorted->replicate[lane]);
    size_t i = 0;
    for (; i + 8 <= n; i += 8)
        make_keys(8, sorted, &time, status, i);
    for (; i < n; i++)
        make_keys(1, sorted, &time, status, i);
    for (const size_t room = room_for(n); i < room; i++)
        sorted->key[i] = (fs_bits){0} + AFTER_ALL_KEYS;
    if (data->strata == 1)
        return;
    const uint64_t *stratum[FS_LANES];
    for (size_t lane = 0; lane < FS_LANES; lane++)
        stratum[lane] = fs_row(data->stratum, sorted->replicate[lane]);
#define STRATUM(lane) stratum[lane][i]
    for (i = 0; i < n; i++)
        sorted->key[i] |= (fs_bits)FS_BY_LANE(STRATUM) << sorted->stratum_shift;
}

/* Processors have more ports for logic than for fs_max. */
FS_INLINE void order(fs_bits *v, size_t a, size_t b) {
    const fs_bits least = (fs_bits)fs_min((fs_real)v[a], (fs_real)v[b]);
    if (a % 2)
        v[b] = (fs_bits)fs_max((fs_real)v[a], (fs_real)v[b]);
    else
        v[b] ^= v[a] ^ least;
    v[a] = least;
}

static void sort_eights(size_t n, fs_bits *key) {
    static const uint8_t pairs[19][2] = {{0, 2}, {1, 3}, {4, 6}, {5, 7}, {0, 4}, {1, 5}, {2, 6},
                                         {3, 7}, {0, 1}, {2, 3}, {4, 5}, {6, 7}, {2, 4}, {3, 5},
                                         {1, 4}, {3, 6}, {1, 2}, {3, 4}, {5, 6}};
    for (size_t from = 0; from < n; from += HELD) {
        fs_bits v[HELD];
#pragma GCC unroll 8
        for (size_t j = 0; j < HELD; j++)
            v[j] = key[from + j];
#pragma GCC unroll 19
        for (size_t k = 0; k < 19; k++)
            order(v, pairs[k][0], pairs[k][1]);
#pragma GCC unroll 8
        for (size_t j = 0; j < HELD; j++)
            key[from + j] = v[j];
    }
}

/* The stages that cut every run of `held * step` rows into runs of `step`, none of which has a key
 * above any of the next. A merge starts `mirrored`, on runs whose two halves are sorted. */
FS_INLINE void split(size_t held, bool mirrored, size_t n, fs_bits *key, size_t step) {
    const size_t half = held / 2;
    for (size_t from = 0; from + (mirrored ? half : 1) * step < n; from += held * step)
        for (size_t i = 0; i < step; i++) {
            fs_bits *low = key + from + i, *high = mirrored ? key + from + (step - 1 - i) : low;
            fs_bits v[HELD];
#pragma GCC unroll 8
            for (size_t j = 0; j < held; j++)
                v[j] = (j < half ? low : high)[j * step];
#pragma GCC unroll 4
            for (size_t j = 0; j < half; j++)
                order(v, j, mirrored ? held - 1 - j : j + half);
#pragma GCC unroll 4
            for (size_t j = 0; j < held / 8 * 4; j++)
                order(v, j + (j & 2), j + (j & 2) + 2);
#pragma GCC unroll 4
            for (size_t j = 0; j < held / 4 * 2; j++)
                order(v, 2 * j, 2 * j + 1);
#pragma GCC unroll 8
            for (size_t j = 0; j < held; j++)
                (j < half ? low : high)[j * step] = v[j];
        }
}

static void sort_keys(size_t n, fs_bits *key) {
    sort_eights(n, key);
    for (size_t run = 2 * HELD, step = HELD; run / 2 < n; run *= 2) {
        step *= run > HELD * step ? HELD : 1;
        if (run == 2 * step)
            split(2, true, n, key, step);
        else if (run == 4 * step)
            split(4, true, n, key, step);
        else
            split(8, true, n, key, step);
        for (size_t shorter = step / HELD; shorter > 1; shorter /= HELD)
            split(8, false, n, key, shorter);
        split(8, false, n, key, 1);
    }
}

/* Returns the lanes in which times that differ only beyond their keys are out of order. */
static fs_mask find_ties(const fs_sorted *given, const fs_lane_column *time) {
    const fs_sorted sorted = *given;
    fs_mask disorder = {0};
    fs_real latest = {0};
    sorted.tied[0] = sorted.tied[sorted.n] = (fs_mask){0};
    for (size_t i = 1, latest_row = sorted.n; i < sorted.n; i++) {
        fs_mask close = (sorted.key[i] ^ sorted.key[i - 1]) >> BELOW_TIME == 0;
        if (fs_any(close)) {
            const fs_real before = latest_row == i - 1 ? latest : fs_in_row(&sorted, time, i - 1);
            latest = fs_in_row(&sorted, time, latest_row = i);
            disorder |= close & (latest > before);
            close &= latest == before;
        }
        sorted.tied[i] = close;
    }
    return disorder;
}

static void insert_by_time(const fs_sorted *sorted, const double *time, size_t lane) {
    fs_bits *key = sorted->key;
    for (size_t i = 1; i < sorted->n; i++) {
        const uint64_t moving = key[i][lane];
        size_t j = i;
        for (; j > 0 && (key[j - 1][lane] ^ moving) >> BELOW_TIME == 0 &&
               time[(uint16_t)key[j - 1][lane]] < time[(uint16_t)moving];
             j--)
            key[j][lane] = key[j - 1][lane];
        key[j][lane] = moving;
    }
}

/* A block is larger than the cache, and the sort leaves the memory idle. */
static void prefetch(const fs_sorted *sorted, const fs_survival_data *data, size_t first) {
    for (size_t k = first; k < first + FS_LANES && k < data->replicates; k++)
        for (size_t a = 0; a <= data->p; a++) {
            const fs_column column = a < data->p ? data->x[a] : data->time;
            const double *values = fs_row(column, k);
            for (size_t i = 0; column.stride && i < sorted->n; i += 8)
                __builtin_prefetch(values + i, 0, 2);
        }
}

void FS_NAME(fs_sort_lanes)(fs_sorted *sorted, const fs_survival_data *data, size_t first) {
    sorted->lanes = fs_lanes_left(data->replicates - first);
    for (size_t lane = 0; lane < FS_LANES; lane++)
        sorted->replicate[lane] = first + (lane < sorted->lanes ? lane : sorted->lanes - 1);
    fill_keys(sorted, data);
    prefetch(sorted, data, first + FS_LANES);
    sort_keys(sorted->n, sorted->key);
    const fs_lane_column time = fs_column_in_lanes(sorted, data->time);
    for (fs_mask disorder; fs_any(disorder = find_ties(sorted, &time));)
        for (size_t lane = 0; lane < FS_LANES; lane++)
            if (disorder[lane])
                insert_by_time(sorted, time.of[lane], lane);
    memset(sorted->any_opens, 0, sorted->n + 1);
    for (size_t i = 1; data->strata > 1 && i < sorted->n; i++)
        sorted->any_opens[i] = !fs_all(fs_same_stratum(sorted, i));
}
