#include <string.h>

#include "regression.h"

/* A column whose own part is below this share of its size is taken to have none. */
#define COLLINEAR 1e-11

static double mean_product(size_t rows, const double *a, const double *b) {
    double sum = 0;
    for (size_t i = 0; i < rows; i++)
        sum += a[i] * b[i];
    return sum / (double)rows;
}

/* Modified Gram-Schmidt, twice over: the second pass removes what rounding left in the first. */
void fs_orthogonalise(size_t rows, size_t columns, double *x, double *forward, double *back) {
    memset(forward, 0, columns * columns * sizeof *forward);
    memset(back, 0, columns * columns * sizeof *back);
    for (size_t j = 0; j < columns; j++) {
        double *column = x + j * rows;
        const double size = __builtin_sqrt(mean_product(rows, column, column));
        forward[j * columns + j] = 1;
        for (int pass = 0; pass < 2; pass++)
            for (size_t k = 0; k < j; k++) {
                const double share = mean_product(rows, column, x + k * rows);
                for (size_t i = 0; i < rows; i++)
                    column[i] -= share * x[k * rows + i];
                for (size_t i = 0; i <= k; i++)
                    forward[i * columns + j] -= share * forward[i * columns + k];
                back[k * columns + j] += share;
            }
        const double own = __builtin_sqrt(mean_product(rows, column, column));
        const bool sound = own > COLLINEAR * size;
        const double scale = sound ? 1 / own : 0;
        for (size_t i = 0; i < rows; i++)
            column[i] *= scale;
        for (size_t i = 0; i <= j; i++)
            forward[i * columns + j] *= scale;
        back[j * columns + j] = sound ? own : 0;
    }
}
