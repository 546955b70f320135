#include "base/status.h"
#include "maximise.h"
#include "partial.h"

bool FS_NAME(fs_cox_fit)(const fs_survival_data *data, fs_ties ties, const double *start,
                         const uint8_t *held, const fs_survival_fits *out, fs_arena *work) {
    const size_t p = data->p;
    fs_partial model;
    fs_fitter fitter;
    FS_NAME(fs_partial_lay_out)(&model, data, ties, work);
    FS_NAME(fs_fitter_lay_out)(&fitter, p, work);
    if (!fs_arena_fits(work))
        return false;
    fitter.likelihood = FS_NAME(fs_partial_evaluate);
    fitter.model = &model;
    fitter.scale = model.sets.scale;
    memcpy(fitter.held, held, p);
    for (size_t replicate = 0; replicate < data->replicates && !model.watch.stopped; replicate++) {
        if (out->status[replicate] == FS_OK)
            continue;
        FS_NAME(fs_partial_load)(&model, data, replicate, false);
        for (size_t a = 0; a < p; a++)
            fitter.start[a] = start[a] / model.sets.scale[a];
        fitter.approximation = model.worth_approximating ? FS_NAME(fs_discrete_approximate) : NULL;
        if (model.sets.events)
            FS_NAME(fs_survival_maximise)(&fitter, model.sets.events, out, replicate);
        else
            FS_NAME(fs_no_fit)(p, FS_NO_EVENTS, out, replicate);
    }
    return true;
}

bool FS_NAME(fs_cox_evaluate)(const fs_survival_data *data, fs_ties ties, const double *beta,
                              const fs_survival_fits *out, fs_arena *work) {
    const size_t p = data->p;
    fs_partial model;
    FS_NAME(fs_partial_lay_out)(&model, data, ties, work);
    double *scaled = FS_TAKE(work, double, p), *result = FS_TAKE(work, double, FS_MOMENTS(p));
    if (!fs_arena_fits(work))
        return false;
    bool zero = true;
    for (size_t a = 0; a < p; a++)
        zero &= beta[a] == 0;
    for (size_t replicate = 0; replicate < data->replicates && !model.watch.stopped; replicate++) {
        FS_NAME(fs_partial_load)(&model, data, replicate, zero);
        for (size_t a = 0; a < p; a++)
            scaled[a] = beta[a] / model.sets.scale[a];
        FS_NAME(fs_partial_evaluate)(&model, scaled, result);
        FS_NAME(fs_report_likelihood)(p, result, model.sets.scale, out, replicate);
        out->status[replicate] = model.sets.events ? FS_OK : FS_NO_EVENTS;
    }
    return true;
}
