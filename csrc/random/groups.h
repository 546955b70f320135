/* Draws of overdispersed multinomial units, each as a chain of one count per category. */
#ifndef FS_GROUPS_H
#define FS_GROUPS_H

#include "base/arena.h"
#include "draws.h"
#include "fit/link_kind.h"

/* Units that share their distribution. */
typedef struct {
    size_t categories, units;
    /* Each unit draws one of sizes[choices], or else they take them in turn. */
    const int64_t *sizes;
    size_t choices;
    bool sizes_are_drawn;
    /* The Dirichlet-multinomial. `tables` comes from fs_group_tables, or is NULL. */
    const double *p;
    double phi;
    const uint64_t *tables;
    int64_t largest;
    int bits;
    /* Unless NULL, a multinomial whose predictors share a normal effect of the unit. */
    const double *predictors;
    fs_link link;
    double sd;
} fs_group;

/* The sites that one unit uses. */
#define FS_UNIT_SITES(K) (3 * (K))

/* Fills tables[(K - 1) (largest + 1) 2^bits], for largest < 2^bits <= 256: an alias table of the
 * beta-binomial for each category but the last, and each number of members left for it. */
void fs_group_tables(const fs_group *group, uint64_t *tables);

/* out[unit][category][replicate].  */
FS_DECLARE(bool, fs_draw_group,
           (const fs_replicates *range, uint32_t site, const fs_group *group, int64_t *out,
            fs_arena *work));
#define fs_draw_group(path, ...) FS_CALL(fs_draw_group, path, __VA_ARGS__)

#endif
