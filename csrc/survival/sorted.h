/* FS_LANES data sets, one in each lane, sorted together. For *_lanes.c files.
 *
 * Rows go by stratum, then by falling time, with the censored first within a time, and then by
 * subject. So every risk set is a run of rows from the top of its stratum. The order is exact, and
 * depends on nothing but the lane's own data. */
#ifndef FS_SORTED_H
#define FS_SORTED_H

#include "base/lanes.h"
#include "common.h"

/* A key's lowest bits are its subject, and the next is its status. */
#define FS_SUBJECT_BITS 16

/* The subjects from `first` on. */
typedef struct {
    size_t first, size;
} fs_subjects;

typedef struct {
    /* The subjects, and the lanes in use. The other lanes repeat the last data set. */
    size_t n, lanes;
    size_t replicate[FS_LANES];
    /* [n], and room for the sort up to a power of two. The stratum is in the bits from
     * `stratum_shift` on. */
    fs_bits *key;
    int stratum_shift;
    /* [n + 1] The lanes in which a row has the time and the stratum of the row before it. */
    fs_mask *tied;
    /* [n + 1] Whether a row after the first opens a stratum in any lane. */
    uint8_t *any_opens;
    /* [p] For a covariate that is 1 for the same run of subjects in every data set, and otherwise
     * 0, as an arm's is: that run. Any other has a size of 0. */
    fs_subjects *ones;
} fs_sorted;

void FS_NAME(fs_sorted_lay_out)(fs_sorted *sorted, const fs_survival_data *data, fs_arena *arena);

/* Sorts the data sets from `first` on. */
void FS_NAME(fs_sort_lanes)(fs_sorted *sorted, const fs_survival_data *data, size_t first);

FS_INLINE fs_mask fs_is_event(const fs_sorted *sorted, size_t row) {
    return -(fs_mask)(sorted->key[row] >> FS_SUBJECT_BITS & 1);
}

/* The lanes in which a row, not the first, has the stratum of the row before it. */
FS_INLINE fs_mask fs_same_stratum(const fs_sorted *sorted, size_t row) {
    return (sorted->key[row] ^ sorted->key[row - 1]) >> sorted->stratum_shift == 0;
}

/* Where each lane's data set has a column of doubles: the times, or a covariate. */
typedef struct {
    const double *of[FS_LANES];
    fs_subjects ones;
} fs_lane_column;

FS_INLINE fs_lane_column fs_column_in_lanes(const fs_sorted *sorted, fs_column column) {
    fs_lane_column found = {.ones = {0, 0}};
    for (size_t lane = 0; lane < FS_LANES; lane++)
        found.of[lane] = fs_row(column, sorted->replicate[lane]);
    return found;
}

FS_INLINE fs_lane_column fs_covariate_in_lanes(const fs_sorted *sorted,
                                               const fs_survival_data *data, size_t a) {
    fs_lane_column found = fs_column_in_lanes(sorted, data->x[a]);
    found.ones = sorted->ones[a];
    return found;
}

/* The register whose lane l holds value(l). */
#if FS_LANES == 8
#define FS_BY_LANE(value)                                                                          \
    {value(0), value(1), value(2), value(3), value(4), value(5), value(6), value(7)}
#elif FS_LANES == 4
#define FS_BY_LANE(value) {value(0), value(1), value(2), value(3)}
#else
#define FS_BY_LANE(value) {value(0), value(1)}
#endif

/* A column's values in one sorted row. */
FS_INLINE fs_real fs_in_row(const fs_sorted *sorted, const fs_lane_column *column, size_t row) {
    if (column->ones.size) {
        const fs_int place = (fs_int)((sorted->key[row] - column->ones.first) & UINT16_MAX);
        return fs_one_if(place < (int64_t)column->ones.size);
    }
    const uint64_t *key = (const uint64_t *)(sorted->key + row);
#define FS_OF_SUBJECT(lane) column->of[lane][(uint16_t)key[lane]]
    return (fs_real)FS_BY_LANE(FS_OF_SUBJECT);
}

#endif
