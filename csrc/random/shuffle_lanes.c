/* The first steps of a shuffle of Fisher and Yates.
 *
 * A call of Philox serves four draws, with 32 bits each. A replicate's calls are numbered through
 * all its permutations, and that number's low and high halves are the site and the attempt. */
#include "shuffle.h"

#include "philox.h"

/* A batch has about so many draws, and is short enough to waste little when a test stops early. */
enum { BATCH_DRAWS = 4096, LARGEST_BATCH = 24 };

static size_t calls_of(const fs_shuffle *shuffle) { return (shuffle->draws + 3) / 4; }

fs_shuffle_work FS_NAME(fs_shuffle_lay_out)(const fs_shuffle *shuffle, fs_arena *work) {
    const size_t fitting = 1 + BATCH_DRAWS / shuffle->draws;
    fs_shuffle_work w = {.batch = fitting < LARGEST_BATCH ? fitting : LARGEST_BATCH};
    const size_t words = w.batch * calls_of(shuffle) + FS_ABREAST * FS_MAX_LANES;
    w.first_words = FS_TAKE(work, uint64_t, words);
    w.second_words = FS_TAKE(work, uint64_t, words);
    w.order = FS_TAKE(work, uint32_t, shuffle->units);
    w.drawn = FS_TAKE(work, uint32_t, w.batch * shuffle->draws);
    return w;
}

static void fill_words(uint64_t key, uint64_t replicate, uint64_t first, size_t count,
                       const fs_shuffle_work *work) {
    const fs_bits own = fs_splat_bits(replicate);
    for (size_t at = 0; at < count; at += FS_ABREAST * FS_LANES) {
        fs_counter counters[FS_ABREAST];
        fs_words words[FS_ABREAST];
        for (size_t i = 0; i < FS_ABREAST; i++) {
            const fs_bits call = first + at + i * FS_LANES + fs_lane_index();
            counters[i] = (fs_counter){own, own >> 32, call, call >> 32};
        }
        fs_philox_of_counters(key, counters, words);
        for (size_t i = 0; i < FS_ABREAST; i++) {
            ((fs_bits *)(work->first_words + at))[i] = words[i].first;
            ((fs_bits *)(work->second_words + at))[i] = words[i].second;
        }
    }
}

void FS_NAME(fs_shuffle_units)(const fs_shuffle *shuffle, uint64_t key, uint64_t replicate,
                               uint64_t first, const fs_shuffle_work *work) {
    const size_t calls = calls_of(shuffle), draws = shuffle->draws, units = shuffle->units;
    const int64_t *places = shuffle->places, *ends = shuffle->ends;
    uint32_t *order = work->order, *drawn = work->drawn;
    fill_words(key, replicate, first * calls, work->batch * calls, work);
    for (size_t b = 0; b < work->batch; b++, drawn += draws) {
        for (size_t i = 0; i < units; i++)
            order[i] = (uint32_t)i;
        for (size_t call = 0; call < calls; call++) {
            const uint64_t one = work->first_words[b * calls + call];
            const uint64_t two = work->second_words[b * calls + call];
            const uint64_t bits[4] = {one & UINT32_MAX, one >> 32, two & UINT32_MAX, two >> 32};
#pragma GCC unroll 4
            for (size_t i = 0; i < 4; i++) {
                const size_t m = 4 * call + i;
                if (m == draws)
                    break;
                const size_t chosen = places[m] + (bits[i] * (ends[m] - places[m]) >> 32);
                drawn[m] = order[chosen];
                order[chosen] = order[places[m]];
            }
        }
    }
}
