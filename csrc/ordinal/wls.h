/* The stages of a weighted least-squares fit to one register of tables. */
#ifndef FS_ORDINAL_WLS_H
#define FS_ORDINAL_WLS_H

#include "base/status.h"
#include "tables.h"

/* A table is lopsided if its total is more than this many times its smallest cell. The short cuts
 * lose up to that factor in accuracy, so such a table takes a longer way. */
#define FS_LOPSIDED 1e6

typedef struct {
    size_t rows, columns, cuts;
    fs_ratios ratios;
    fs_association_model model;
    /* The cells after the rule for zeros, and the totals of their rows. */
    fs_real *cell, *total;
    /* For cumulative ratios. The shares of a row to the left and right of each cut between columns,
     * [row][columns - 1]; and the reciprocals of the four quadrants, [cut][4]. The quadrants pool
     * counts under multinomial sampling, and shares of rows otherwise. */
    fs_real *left, *right, *inverse;
    fs_real *ratio, *variance;
    /* The model's estimates, both triangles of their covariance, and Q. */
    fs_real *estimate, *covariance, misfit;
    fs_real *scratch;
    fs_mask corrected, lopsided;
    fs_int status;
} fs_wls;

/* Divides the workspace among the arrays. */
FS_INLINE fs_wls fs_wls_start(const fs_tables *tables, const fs_ratios *ratios,
                              const fs_association_model *model, double *work) {
    const size_t rows = tables->rows, columns = tables->columns, p = model->parameters;
    fs_wls w = {.rows = rows, .columns = columns, .ratios = *ratios, .model = *model};
    w.cuts = (rows - 1) * (columns - 1);
    w.cell = (fs_real *)work;
    w.total = w.cell + rows * columns;
    w.left = w.total + rows;
    w.right = w.left + rows * (columns - 1);
    w.inverse = w.right + rows * (columns - 1);
    w.ratio = w.inverse + 4 * w.cuts;
    w.variance = w.ratio + w.cuts;
    w.estimate = w.variance + w.cuts;
    w.covariance = w.estimate + p;
    w.scratch = w.covariance + p * p;
    return w;
}

/* Reads the tables from `first` on, and fills in everything up to `variance`, and the flags. */
void FS_NAME(fs_wls_sample)(fs_wls *w, const fs_tables *tables, size_t first);

/* Fills the lower triangle of covariance[cuts][cuts] for the sample ratios. */
void FS_NAME(fs_wls_covariance)(const fs_wls *w, fs_real *covariance);

/* Fits a named model without forming that covariance. Returns the lanes that are singular. */
fs_mask FS_NAME(fs_wls_fit_sparse)(fs_wls *w);

/* Fits the model to the sample ratios, and updates the status. */
void FS_NAME(fs_wls_fit)(fs_wls *w);

#endif
