/* Draws for the studies of a meta-analysis. Outputs are laid out as in draws.h. */
#ifndef FS_RANDOM_STUDIES_H
#define FS_RANDOM_STUDIES_H

#include "draws.h"
#include "ziggurat.h"

/* out[study][replicate], normal with each study's mean and sd. Two studies share a site, from
 * `site` on. */
FS_DECLARE(void, fs_meta_draw_normal,
           (const fs_ziggurat *table, const fs_replicates *range, uint32_t site, size_t k,
            const double *mean, const double *sd, double *out));
#define fs_meta_draw_normal(path, ...) FS_CALL(fs_meta_draw_normal, path, __VA_ARGS__)

/* out[study][replicate], the sample standard deviation of n[study] >= 2 standard normal values.
 * One site for each study. */
FS_DECLARE(void, fs_meta_draw_sd,
           (const fs_replicates *range, uint32_t site, size_t k, const double *n, double *out));
#define fs_meta_draw_sd(path, ...) FS_CALL(fs_meta_draw_sd, path, __VA_ARGS__)

/* out[study][replicate], the events among n[study] subjects whose log odds are normal with each
 * study's mean and sd. Two sites for each study. */
FS_DECLARE(void, fs_meta_draw_events,
           (const fs_replicates *range, uint32_t site, size_t k, const double *n,
            const double *mean, const double *sd, double *out));
#define fs_meta_draw_events(path, ...) FS_CALL(fs_meta_draw_events, path, __VA_ARGS__)

/* values[study][replicate] holds risks from 0 to 1, padding included, and each is replaced by the
 * events among n[study] subjects. One site for each study. */
FS_DECLARE(void, fs_meta_draw_at_risks,
           (const fs_replicates *range, uint32_t site, size_t k, const double *n, double *values));
#define fs_meta_draw_at_risks(path, ...) FS_CALL(fs_meta_draw_at_risks, path, __VA_ARGS__)

#endif
