/* The stages of a maximum-likelihood fit to one register of tables.
 *
 * The fitted table is an explicit function of the model's parameters and of some that fix its
 * margins. Newton's method on these costs far less than one on the cells under constraints, and
 * converges quadratically. A `fs_ml_form` states that function, and the rest is common to all. */
#ifndef FS_ORDINAL_ML_H
#define FS_ORDINAL_ML_H

#include "base/elementary.h"
#include "base/status.h"
#include "tables.h"

typedef struct fs_ml fs_ml;

typedef struct {
    /* Takes the form's own arrays, and sets `size` and `starts`. */
    void (*lay_out)(fs_ml *f, fs_arena *work);
    /* Fills in what depends on the model alone. It may be NULL. */
    void (*prepare)(fs_ml *f);
    /* Sets `theta` to one of the starting points. */
    void (*start)(fs_ml *f, size_t which);
    /* Sets `fitted` from `theta`. Returns the lanes whose margins are possible. */
    fs_mask (*fit_cells)(fs_ml *f);
    /* At the cells last fitted, adds the score to `step` and the information to `matrix`. */
    void (*derive)(fs_ml *f);
    /* The largest change of a log odds ratio that a change of `theta` makes, to first order. */
    fs_real (*reach)(const fs_ml *f, const fs_real *change);
    /* Sets `estimate` and `covariance` from `theta` and the factor in `matrix`. */
    void (*report)(fs_ml *f);
} fs_ml_form;

/* The odds of the rows' own cuts; Plackett's quadrants; and Goodman's product of scores. */
extern const fs_ml_form FS_NAME(fs_ml_logits), FS_NAME(fs_ml_quadrants), FS_NAME(fs_ml_scores);

/* The upper left quadrant at a corner between cells, with its slopes in the share of the rows
 * above, the share of the columns to the left and the log odds ratio; and 1 / each quadrant. */
typedef struct {
    fs_real share, by_rows, by_columns, by_ratio, inverse[4];
} fs_quadrant;

struct fs_ml {
    const fs_ml_form *form;
    fs_ratios ratios;
    fs_association_model model;
    /* The number of unknowns, of which the margins' come first, and of starting points. */
    size_t rows, columns, size, starts;
    /* Whether finite parameters can make a cell negative. */
    bool bounded;
    /* Whether the model can be fitted to a table that lacks a row, or a column. */
    bool spares_rows, spares_columns;
    /* The data. A cell is live unless its row or its column is empty. */
    fs_real *count, *row_total, *column_total, total, empty_rows, empty_columns;
    fs_mask *live;
    /* The unknowns: now, before this step, when the barrier last fell, and from the best start so
     * far. The information is in `matrix`, with a copy, and with the largest diagonal so far. */
    fs_real *theta, *from, *anchor, *best, *step, *matrix, *unfactored, *metric;
    /* For each cell: the fitted count m, the one before it, and 1 / m. */
    fs_real *fitted, *before, *inverse;
    /* The count t that the fit aims at, and the multiplier z, which is t / m except at a barrier.
     * The score is the sum of pull m', and the information that of weight m' m' - bend m''. */
    fs_real *target, *dual, *pull, *weight, *bend;
    fs_real *estimate, *covariance, deviance, pearson, df;
    fs_int status;
    union {
        struct {
            double *design, *offset;
            fs_real *below, *above, *score, *information, *product;
            fs_mask *open;
        } logits;
        struct {
            fs_quadrant *grid;
            fs_real *scale, *gradient;
            size_t *index;
        } quadrants;
        struct {
            fs_real *axes, *gradient;
        } scores;
    };
};

fs_ml FS_NAME(fs_ml_lay_out)(const fs_tables *tables, const fs_ratios *ratios,
                             const fs_association_model *model, fs_arena *work);

/* Call this once, after the layout has been found to fit. */
void FS_NAME(fs_ml_prepare)(fs_ml *f);

/* From the best of the form's starting points, in the lanes `wanted`. Sets `theta`, the fitted
 * cells, `deviance` and `pearson`, and returns the status. */
fs_int FS_NAME(fs_ml_maximise)(fs_ml *f, fs_mask wanted);

/* After that, factors the expected information in `matrix`. Returns the lanes that are singular. */
fs_mask FS_NAME(fs_ml_expect)(fs_ml *f);

/* Fits the tables from `first` on. The deviance is NaN unless the likelihood reached its bound. */
void FS_NAME(fs_ml_fit)(fs_ml *f, const fs_tables *tables, size_t first);

/* fs_fit_association, by maximum likelihood. */
bool FS_NAME(fs_ml_fit_all)(const fs_tables *tables, const fs_ratios *ratios,
                            const fs_association_model *model, const fs_association *out,
                            fs_arena *work);

/* `reach` and `report` where the ratios are the design times the last unknowns. */
fs_real FS_NAME(fs_ml_linear_reach)(const fs_ml *f, const fs_real *change);
void FS_NAME(fs_ml_linear_report)(fs_ml *f);

/* Fits the cells, and returns the lanes in which all the live ones are positive. */
fs_mask FS_NAME(fs_ml_is_inside)(fs_ml *f);

/* The log odds ratio at a cut, less any offset, from these unknowns. */
FS_INLINE fs_real fs_ml_ratio(const fs_ml *f, size_t cut, const fs_real *unknowns) {
    const size_t p = f->model.parameters;
    const double *design = f->model.design + cut * p;
    fs_real sum = {0};
    for (size_t k = 0; k < p; k++)
        if (design[k] != 0)
            sum += design[k] * unknowns[f->size - p + k];
    return sum;
}

#endif
