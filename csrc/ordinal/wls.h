/* The stages of a weighted least-squares fit to one register of tables. */
#ifndef FS_ORDINAL_WLS_H
#define FS_ORDINAL_WLS_H

#include "base/status.h"
#include "tables.h"

/* A table is lopsided if its total is more than this many times its smallest cell. The fast fits
 * lose up to that factor in accuracy, so such a table takes a slower, more accurate one. */
#define FS_LOPSIDED 1e6

/* How the upper left quadrant at a corner between cells responds to a change in its ratio, in the
 * sum of the rows above it, and in the sum of the columns to its left. */
typedef struct {
    fs_real by_ratio, by_rows, by_columns, change;
} fs_corner;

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
    /* For the other ratios but the local, `left` and `right` are the counts in each row's odds.
     * This has the logarithms of those odds, and the reciprocals of their variances. */
    struct {
        fs_real *value, *weight;
    } logits;
    fs_real *ratio, *variance;
    /* The model's estimates, both triangles of their covariance, and Q. */
    fs_real *estimate, *covariance, misfit;
    fs_mask corrected, lopsided;
    fs_int status;
    /* Scratch: a value for each cell, and the arrays of the cumulative ratios and the two fits. */
    fs_real *by_cell;
    struct {
        fs_real *per_total, *weight, *below;
    } cumulative;
    struct {
        fs_corner *grid;
        fs_real *matrix, *side;
    } sparse;
    struct {
        fs_real *factor, *y, *x, *normal, *covariance, *estimate;
    } dense;
} fs_wls;

fs_wls FS_NAME(fs_wls_lay_out)(const fs_tables *tables, const fs_ratios *ratios,
                               const fs_association_model *model, fs_arena *work);

/* Reads the tables from `first` on, and fills in everything up to `variance`, and the flags. */
void FS_NAME(fs_wls_sample)(fs_wls *w, const fs_tables *tables, size_t first);

/* Fills the lower triangle of covariance[cuts][cuts] for the sample ratios. */
void FS_NAME(fs_wls_covariance)(const fs_wls *w, fs_real *covariance);

/* Fits a named model without forming that covariance. Returns the lanes that are singular. */
fs_mask FS_NAME(fs_wls_fit_sparse)(fs_wls *w);

/* Fits the model to the sample ratios, and updates the status. */
void FS_NAME(fs_wls_fit)(fs_wls *w);

#endif
