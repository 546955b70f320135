#include "ordinal.h"

size_t fs_ordinal_workspace(size_t rows, size_t columns, size_t parameters) {
    const size_t cells = rows * columns, cuts = (rows - 1) * (columns - 1), p = parameters;
    const size_t unknowns = rows + columns + (p < rows + columns ? p : rows + columns);
    const size_t kept = 3 * cells + rows + 6 * cuts + p * (p + 1);
    const size_t sparse = 5 * (rows + 1) * (columns + 1) + unknowns * (unknowns + 1);
    const size_t dense = cuts * (cuts + p + 1) + p * (2 * p + 1);
    return FS_MAX_LANES * (kept + (sparse > dense ? sparse : dense));
}
