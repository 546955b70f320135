#include "risk_sets.h"

bool fs_kaplan_meier(const fs_survival_data *data, double at, double *survival, double *greenwood,
                     fs_arena *work) {
    fs_risk_sets sets;
    fs_risk_sets_lay_out(&sets, data, work);
    if (!fs_arena_fits(work))
        return false;
    for (size_t replicate = 0; replicate < data->replicates; replicate++) {
        const double *time = fs_row(data->time, replicate);
        const int64_t *stratum = data->strata > 1 ? fs_row(data->stratum, replicate) : NULL;
        for (size_t s = 0; s < data->strata; s++)
            survival[s] = greenwood[s] = __builtin_nan("");
        for (size_t i = 0; i < data->n; i++)
            if (time[i] >= at * (1 - FS_NEAR_TIME)) {
                survival[stratum ? stratum[i] : 0] = 1;
                greenwood[stratum ? stratum[i] : 0] = 0;
            }
        fs_risk_sets_build(&sets, data, replicate);
        for (size_t j = 0; j < sets.times; j++) {
            const fs_event_time t = sets.time[j];
            const size_t subject = sets.subject[t.first_event];
            const size_t s = stratum ? (size_t)stratum[subject] : 0;
            const double n = t.end - t.top, m = t.end - t.first_event;
            if (time[subject] <= at * (1 + FS_NEAR_TIME)) {
                survival[s] = m == n ? 0 : survival[s] * (1 - m / n);
                greenwood[s] += m / (n * (n - m));
            }
        }
        survival += data->strata;
        greenwood += data->strata;
    }
    return true;
}
