/* The discrete likelihood by one recursion for all the risk sets of a stratum.
 *
 * Draw k of the rows so far with probability proportional to the product of their r. Cell k holds
 * rho = e_k / e_(k-1), where e_k sums those products, and the mean and the covariance of the drawn
 * rows' total x. A new row is in the draw with probability w = r / (rho + r), so the new cell k
 * mixes the old cells k and k - 1, with weights v = 1 - w and w. No e_k is formed, so nothing
 * overflows. Where eta is wide the cell holds log e_k in place of rho. Where a bound shows that
 * every e_k is in range, polynomial_lanes.c does the work without a division.
 *
 * With L groups of registers, cell k is lane (k - 1) / L of group (k - 1) mod L. The cell below is
 * then the same lane of the group before, and only the first group needs a shift of lanes. */
#include "partial.h"

/* Stands for log 0, and stays finite in differences. */
#define NO_SUBSETS -1e300

/* GCC would make the loop into narrow loads, which stall behind the store of x. */
FS_INLINE fs_real shifted_up(fs_real x, double first) {
#ifdef __clang__
    fs_real result = fs_splat(first);
    for (size_t lane = 1; lane < FS_LANES; lane++)
        result[lane] = x[lane - 1];
    return result;
#else
    return __builtin_shuffle(fs_splat(first), x, fs_lane_index() + (FS_LANES - 1));
#endif
}

FS_INLINE void mix(size_t p, const fs_real *restrict x, fs_real w, fs_real v,
                   const fs_real *restrict below, fs_real *restrict cell, fs_real *restrict gap) {
    for (size_t a = 0, k = 1 + p; a < p; k += ++a) {
        const fs_real mean = cell[1 + a];
        gap[a] = (below[1 + a] + x[a]) - mean;
        const fs_real move = w * gap[a];
        cell[1 + a] = mean + move;
        for (size_t b = 0; b <= a; b++)
            cell[k + b] = v * (cell[k + b] + move * gap[b]) + w * below[k + b];
    }
}

/* `state` is the group below the first, which is filled here, and then the L groups. */
FS_INLINE void add_row(size_t p, size_t groups, fs_real *state, double r, const fs_real *x,
                       fs_real *gap) {
    const size_t moments = FS_MOMENTS(p);
    fs_real *cell = state + groups * moments;
    for (size_t k = 1; k < moments; k++)
        state[k] = shifted_up(cell[k], 0);
    fs_real sum = cell[0] + r, inverse = 1.0 / sum, v = cell[0] * inverse;
    const fs_real v_below_first = shifted_up(v, 1);
    for (; cell > state + moments; cell -= moments) {
        const fs_real *below = cell - moments;
        const fs_real next_sum = below[0] + r, next_inverse = 1.0 / next_sum;
        const fs_real next_v = below[0] * next_inverse;
        cell[0] = sum * next_v;
        mix(p, x, r * inverse, v, below, cell, gap);
        sum = next_sum;
        inverse = next_inverse;
        v = next_v;
    }
    cell[0] = sum * v_below_first;
    mix(p, x, r * inverse, v, state, cell, gap);
}

static void add_row_in_logs(size_t p, size_t groups, fs_real *state, double eta, const fs_real *x,
                            fs_real *gap) {
    const size_t moments = FS_MOMENTS(p);
    fs_real *cell = state + groups * moments;
    for (size_t k = 0; k < moments; k++)
        state[k] = shifted_up(cell[k], 0);
    for (; cell > state; cell -= moments) {
        const fs_real *below = cell - moments, with = below[0] + eta, without = cell[0];
        const fs_real odds = fs_exp(-fs_abs(with - without)), larger = 1.0 / (1.0 + odds);
        const fs_mask in = with > without;
        cell[0] = fs_max(with, without) + fs_log1p(odds);
        mix(p, x, fs_select(in, larger, odds * larger), fs_select(in, odds * larger, larger), below,
            cell, gap);
    }
}

FS_INLINE void add_rows(size_t p, const fs_partial *model, size_t groups, size_t from, size_t to) {
    fs_real *state = (fs_real *)model->discrete.state;
    fs_real small_x[FS_SMALL_P], small_gap[FS_SMALL_P];
    fs_real *x = p <= FS_SMALL_P ? small_x : model->discrete.x;
    fs_real *gap = p <= FS_SMALL_P ? small_gap : model->discrete.gap;
    for (size_t i = from; i < to; i++) {
        for (size_t a = 0; a < p; a++)
            x[a] = fs_splat(model->sets.x[a * model->sets.stride + i]);
        add_row(p, groups, state, model->r[i], x, gap);
    }
}

static void add_rows_in_logs(const fs_partial *model, size_t groups, size_t from, size_t to) {
    const size_t p = model->sets.p;
    fs_real *x = model->discrete.x, *gap = model->discrete.gap;
    for (size_t i = from; i < to; i++) {
        for (size_t a = 0; a < p; a++)
            x[a] = fs_splat(model->sets.x[a * model->sets.stride + i]);
        add_row_in_logs(p, groups, (fs_real *)model->discrete.state, model->eta[i], x, gap);
    }
}

/* Leaves log e_m to `subsets`, unless it is at hand. */
static void take_term(fs_partial *model, size_t groups, size_t m, fs_log_product *subsets) {
    const size_t p = model->sets.p, moments = FS_MOMENTS(p), lane = (m - 1) / groups;
    const fs_real *first = (fs_real *)model->discrete.state + moments;
    const fs_real *cell = first + (m - 1) % groups * moments;
    if (model->wide) {
        model->total[0] -= cell[0][lane];
    } else {
        for (size_t l = 0, k = 0; k < m; l++)
            for (size_t group = 0; group < groups && k < m; group++, k++)
                fs_multiply(subsets, first[group * moments][l]);
    }
    for (size_t k = 1; k < moments; k++)
        model->total[k] += k <= p ? -cell[k][lane] : cell[k][lane];
}

void FS_NAME(fs_discrete_recursion)(fs_partial *model, size_t from, size_t to) {
    const size_t p = model->sets.p, moments = FS_MOMENTS(p), depth = model->depth[from];
    if (depth == 0)
        return;
    const size_t groups = (depth + FS_LANES - 1) / FS_LANES;
    /* With r in [exp(-span), 1], e_k is within exp(-k span) and rows^k, or 2^rows. A modest span
     * also keeps the variances from vanishing beside the squared means that they are taken from. */
    const uint32_t rows = model->sets.time[to - 1].end - model->sets.time[from].top;
    const size_t cells = depth + FS_MAX_LANES;
    if (model->span < 12 && (double)cells * model->span < 650 &&
        (rows < 900 || cells * (32 - __builtin_clz(rows)) < 900)) {
        FS_NAME(fs_discrete_polynomial)(model, from, to);
        return;
    }
    fs_real *state = (fs_real *)model->discrete.state;
    fs_log_product subsets = {1, 0};
    memset(state, 0, (groups + 1) * moments * sizeof *state);
    for (size_t group = 1; model->wide && group <= groups; group++)
        state[group * moments] = fs_splat(NO_SUBSETS);
    for (size_t j = from, done = model->sets.time[from].top; j < to; j++) {
        const fs_event_time time = model->sets.time[j];
        const size_t m = time.end - time.first_event;
        if (!fs_is_tied(time) || m > depth)
            continue;
        while (done < time.end) {
            const size_t end = time.end - done > 256 ? done + 256 : time.end;
            if (fs_must_stop(&model->watch, (end - done) * depth * (moments + 20 * model->wide)))
                return;
#define ADD_ROWS(p) add_rows(p, model, groups, done, end)
            if (model->wide)
                add_rows_in_logs(model, groups, done, end);
            else
                FS_WITH_CONSTANT(p, ADD_ROWS);
            done = end;
        }
        take_term(model, groups, m, &subsets);
    }
    model->total[0] -= fs_log_of(subsets);
}
