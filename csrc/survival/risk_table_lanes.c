#include "risk_table.h"

void FS_NAME(fs_table_lay_out)(fs_risk_table *table, const fs_survival_data *data, bool in_lanes,
                               bool timed, fs_arena *arena) {
    const size_t p = data->p, row_bytes = sizeof(fs_risk_row) + p * sizeof(fs_risk_count);
    *table = (fs_risk_table){
        .data = *data, .p = p, .row_bytes = row_bytes, .in_lanes = in_lanes, .timed = timed};
    const size_t bytes = (in_lanes ? data->n : 1) * row_bytes;
    char *rows = FS_TAKE(arena, char, bytes);
    table->next = table->end = rows ? rows + bytes : NULL;
    if (in_lanes) {
        FS_NAME(fs_sorted_lay_out)(&table->sorted, data, arena);
        table->columns = FS_TAKE(arena, fs_lane_column, p);
        table->walks = FS_TAKE(arena, fs_risk_walk, p);
    } else {
        /* The risk sets need no centred copy of the columns. */
        table->data.p = 0;
        fs_risk_sets_lay_out(&table->sets, &table->data, arena);
        table->at_risk = FS_TAKE(arena, double, p);
    }
}

/* Times fall down the sorted rows, so the table is filled from its end. */
FS_INLINE void count_lanes(size_t p, fs_risk_table *table) {
    const fs_sorted sorted = table->sorted;
    const fs_lane_column time = fs_column_in_lanes(&sorted, table->data.time);
    const size_t row_bytes = table->row_bytes;
    const bool timed = table->timed;
    fs_lane_column one_column, *columns = p == 1 ? &one_column : table->columns;
    fs_risk_walk all = {{0}, {0}, {0}}, one_walk, *walks = p == 1 ? &one_walk : table->walks;
    for (size_t a = 0; a < p; a++) {
        columns[a] = fs_covariate_in_lanes(&table->sorted, &table->data, a);
        walks[a] = all;
    }
    char *next = table->end;
    for (size_t i = 0; i < sorted.n; i++) {
        fs_risk_row *row = (fs_risk_row *)(next - row_bytes);
        const fs_risk_count count = fs_count_risks(&sorted, i, fs_splat(1), &all);
        row->stratum = fs_to_real((fs_int)(sorted.key[i] << 3 >> 3 >> sorted.stratum_shift));
        row->all = count;
        if (timed)
            row->time = fs_in_row(&sorted, &time, i);
        for (size_t a = 0; a < p; a++)
            row->group[a] =
                fs_count_risks(&sorted, i, fs_in_row(&sorted, columns + a, i), walks + a);
        next -= fs_any(count.events > 0.0) * row_bytes;
    }
    table->next = next;
}

void FS_NAME(fs_open_table)(fs_risk_table *table, size_t first) {
    if (table->in_lanes) {
        FS_NAME(fs_sort_lanes)(&table->sorted, &table->data, first);
        table->lanes = table->sorted.lanes;
        table->p == 0   ? count_lanes(0, table)
        : table->p == 1 ? count_lanes(1, table)
                        : count_lanes(table->p, table);
        return;
    }
    fs_risk_sets_build(&table->sets, &table->data, first);
    table->lanes = 1;
    table->replicate = first;
    table->times_left = table->sets.times;
}

static double members(const double *x, const uint32_t *subject, size_t from, size_t to) {
    double count = 0;
    for (size_t i = from; i < to; i++)
        count += x[subject[i]];
    return count;
}

void FS_NAME(fs_count_next_time)(fs_risk_table *table) {
    const fs_survival_data *data = &table->data;
    const fs_risk_sets *sets = &table->sets;
    const size_t j = --table->times_left, k = table->replicate;
    const fs_event_time t = sets->time[j];
    const bool opens = j + 1 == sets->times || sets->time[j + 1].top != t.top;
    const size_t subject = sets->subject[t.first_event];
    const int64_t *stratum = data->strata > 1 ? fs_row(data->stratum, k) : NULL;
    table->next = table->end - table->row_bytes;
    fs_risk_row *row = (fs_risk_row *)table->next;
    row->stratum = fs_splat(stratum ? (double)stratum[subject] : 0);
    row->time = fs_splat(((const double *)fs_row(data->time, k))[subject]);
    row->all = (fs_risk_count){fs_splat(t.end - t.top), fs_splat(t.end - t.first_event)};
    for (size_t a = 0; a < table->p; a++) {
        const double *x = fs_row(data->x[a], k);
        if (opens)
            table->at_risk[a] = members(x, sets->subject, t.top, t.end);
        row->group[a] = (fs_risk_count){fs_splat(table->at_risk[a]),
                                        fs_splat(members(x, sets->subject, t.first_event, t.end))};
        table->at_risk[a] -= members(x, sets->subject, t.begin, t.end);
    }
}
