/* The subjects of one data set in each lane, sorted into cells. For *_lanes.c files.
 *
 * A cell holds the subjects who share all that is discrete, such as an arm, a stratum and a
 * response. So a likelihood adds up a cell in registers, with no look-up by lane, and an indicator
 * costs nothing for each subject. A cell has as many rows as its fullest lane, rounded up to
 * FS_WIDE. The subjects keep their order, and the rows that a lane does not fill hold zeros. */
#ifndef FS_FIT_DESIGN_H
#define FS_FIT_DESIGN_H

#include "base/abreast.h"
#include "base/arena.h"

typedef struct {
    size_t cells, covariates;
    /* [cells] The subjects in each lane. */
    fs_real *count;
    /* [cells + 1] Each cell's first row, then the number of rows. */
    size_t *first;
    /* [rows covariates] */
    fs_real *x;
    /* [covariates] The largest size of each, once they are centred. */
    fs_real *largest;
} fs_design;

static inline fs_design fs_design_lay_out(size_t cells, size_t covariates, size_t most_rows,
                                          fs_arena *arena) {
    fs_design design = {.cells = cells, .covariates = covariates};
    design.count = FS_TAKE(arena, fs_real, cells);
    design.first = FS_TAKE(arena, size_t, cells + 1);
    design.x = FS_TAKE(arena, fs_real, most_rows * covariates);
    design.largest = FS_TAKE(arena, fs_real, covariates);
    return design;
}

FS_INLINE size_t fs_design_rows(fs_real count) {
    double most = 0;
    for (size_t lane = 0; lane < FS_LANES; lane++)
        most = count[lane] > most ? count[lane] : most;
    return ((size_t)most + FS_WIDE - 1) / FS_WIDE * FS_WIDE;
}

/* Places the cells by their counts, and clears their rows. */
static inline void fs_design_open(const fs_design *design) {
    design->first[0] = 0;
    for (size_t cell = 0; cell < design->cells; cell++)
        design->first[cell + 1] = design->first[cell] + fs_design_rows(design->count[cell]);
    memset(design->x, 0, design->first[design->cells] * design->covariates * sizeof *design->x);
}

/* Takes its mean from each covariate, once the rows are filled. The slopes are the same, and the
 * information keeps its digits however far from 0 a covariate lies. */
static inline void fs_design_centre(const fs_design *design) {
    const size_t p = design->covariates;
    fs_real subjects = {0};
    for (size_t cell = 0; cell < design->cells; cell++)
        subjects += design->count[cell];
    for (size_t j = 0; j < p; j++) {
        fs_real sum = {0}, largest = {0};
        for (size_t row = 0; row < design->first[design->cells]; row++)
            sum += design->x[row * p + j];
        const fs_real mean = sum / fs_max(subjects, fs_splat(1));
        for (size_t cell = 0; cell < design->cells; cell++) {
            fs_real left = design->count[cell];
            for (size_t row = design->first[cell]; row < design->first[cell + 1];
                 row++, left -= 1.0) {
                design->x[row * p + j] -= fs_only(left > 0.0, mean);
                largest = fs_max(fs_abs(design->x[row * p + j]), largest);
            }
        }
        design->largest[j] = largest;
    }
}

#endif
