#include "base/status.h"
#include "maximise.h"
#include "partial.h"

size_t FS_NAME(fs_cox_fit)(const fs_survival_data *data, fs_ties ties, const uint8_t *held,
                           const fs_survival_fits *out, void *work) {
    const size_t p = data->p;
    fs_arena arena = {work, 0};
    fs_partial model;
    fs_fitter fitter;
    FS_NAME(fs_partial_carve)(&model, data, ties, &arena);
    FS_NAME(fs_fitter_carve)(&fitter, p, &arena);
    if (!work)
        return arena.used;
    fitter.likelihood = FS_NAME(fs_partial_evaluate);
    fitter.model = &model;
    fitter.scale = model.sets.scale;
    memset(fitter.start, 0, p * sizeof *fitter.start);
    memcpy(fitter.held, held, p);
    for (size_t replicate = 0; replicate < data->replicates && !model.watch.stopped; replicate++) {
        FS_NAME(fs_partial_load)(&model, data, replicate, false);
        fitter.approximation = model.worth_approximating ? FS_NAME(fs_discrete_approximate) : NULL;
        if (model.sets.events)
            FS_NAME(fs_survival_maximise)(&fitter, model.sets.events, out, replicate);
        else
            FS_NAME(fs_no_fit)(p, FS_NO_EVENTS, out, replicate);
    }
    return arena.used;
}

size_t FS_NAME(fs_cox_evaluate)(const fs_survival_data *data, fs_ties ties, const double *beta,
                                const fs_survival_fits *out, void *work) {
    const size_t p = data->p;
    fs_arena arena = {work, 0};
    fs_partial model;
    FS_NAME(fs_partial_carve)(&model, data, ties, &arena);
    double *scaled = fs_take_doubles(&arena, p), *result = fs_take_doubles(&arena, FS_MOMENTS(p));
    if (!work)
        return arena.used;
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
    return arena.used;
}
