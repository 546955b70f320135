/* An approximation to the discrete likelihood's derivatives, which brings a fit so near its maximum
 * that it needs one exact evaluation fewer.
 *
 * Let each row of a risk set have an event on its own, with the chance q = r z / (1 + r z), for the
 * z at which m events are expected. With w = q (1 - q) and V the sum of w, the saddlepoint gives
 * log e_m = sum log(1 + r z) - m log z - log(2 pi V) / 2. The last term and the information are
 * multiplied by n / (n - 1), which makes them exact as the coefficients go to zero. */
#include "partial.h"

/* Walks the registers that cover the rows [from, to), in whole eights, for fs_partial_sums. */
#define EACH_REGISTER(i, part, from, to)                                                           \
    for (size_t eight = (from) / FS_MAX_LANES * FS_MAX_LANES; eight < (to); eight += FS_MAX_LANES) \
        for (size_t part = 0, i = eight; part < FS_PARTS; part++, i += FS_LANES)

/* Returns z, to the second order in the spread of r, from the sums of r and of its square. */
static double tilt(double m, double n, double sum, double squares) {
    return m * n / ((n - m) * sum) * (1 + m * (squares / (sum * sum) - 1 / n));
}

/* Takes what depends on the time's own mean of x from `out`. The rest is a multiple of each row's
 * x, and one of its x x', which are added to `of_x` and `of_square`. */
static void approximate_term(fs_partial *model, fs_event_time time, double z, double *restrict of_x,
                             double *restrict of_square, double *out) {
    const size_t p = model->sets.p;
    const double m = time.end - time.first_event, n = time.end - time.top;
    double *restrict q = model->by_pattern[2], *restrict w = model->by_pattern[3];
    double *weighted = model->discrete.weighted;
    const double *r = model->r;
    fs_partial_sums expected = {0}, variance = {0}, skew = {0};
    EACH_REGISTER(i, k, time.top, time.end) {
        const fs_int row = (fs_int)(i + fs_lane_index());
        const fs_mask at_risk = (row >= (int64_t)time.top) & (row < (int64_t)time.end);
        const fs_real odds = z * (fs_real)((fs_int)fs_load(r + i) & at_risk);
        const fs_real without = 1.0 / (1.0 + odds), with = odds * without, both = with * without;
        fs_store(q + i, with);
        fs_store(w + i, both);
        expected.part[k] += with;
        variance.part[k] += both;
        skew.part[k] += both * with;
    }
    const double v = fs_total(&variance), finite = n / (n - 1), bend = finite / v;
    EACH_REGISTER(i, k, time.top, time.end) {
        const fs_real with = fs_load(q + i), both = fs_load(w + i);
        fs_store(of_x + i, fs_load(of_x + i) + (with + bend * both * with));
        fs_store(of_square + i, fs_load(of_square + i) + finite * both);
    }
    /* The first part makes up for the error in z. */
    const double of_mean = ((fs_total(&expected) - m) + bend * fs_total(&skew)) / v;
    for (size_t a = 0, at = 1 + p; a < p; at += ++a) {
        const double *x = model->sets.x + a * model->sets.stride;
        fs_partial_sums sum = {0};
        EACH_REGISTER(i, k, time.top, time.end) { sum.part[k] += fs_load(w + i) * fs_load(x + i); }
        weighted[a] = fs_total(&sum);
        out[1 + a] += of_mean * weighted[a];
        for (size_t b = 0; b <= a; b++)
            out[at + b] -= bend * weighted[a] * weighted[b];
    }
}

static void add_rows(fs_partial *model, const double *of_x, const double *of_square, double *out) {
    const fs_risk_sets *sets = &model->sets;
    for (size_t a = 0, at = 1 + sets->p; a < sets->p; at += ++a) {
        const double *x = sets->x + a * sets->stride;
        if (fs_must_stop(&model->watch, a * sets->rows))
            return;
        fs_partial_sums sum = {0};
        EACH_REGISTER(i, k, 0, sets->rows) { sum.part[k] += fs_load(of_x + i) * fs_load(x + i); }
        out[1 + a] += model->event_sum[a] - fs_total(&sum);
        for (size_t b = 0; b <= a; b++) {
            const double *y = sets->x + b * sets->stride;
            sum = (fs_partial_sums){0};
            EACH_REGISTER(i, k, 0, sets->rows) {
                sum.part[k] += fs_load(of_square + i) * fs_load(x + i) * fs_load(y + i);
            }
            out[at + b] += fs_total(&sum);
        }
    }
}

void FS_NAME(fs_discrete_approximate)(void *partial, const double *beta, double *out) {
    fs_partial *model = partial;
    const fs_risk_sets *sets = &model->sets;
    double *of_x = model->by_pattern[0], *of_square = model->by_pattern[1], sum = 0, squares = 0;
    memset(out, 0, FS_MOMENTS(sets->p) * sizeof *out);
    memset(of_x, 0, fs_padded(sets->rows) * sizeof *of_x);
    memset(of_square, 0, fs_padded(sets->rows) * sizeof *of_square);
    FS_NAME(fs_partial_weigh)(model, beta);
    for (size_t j = 0; j < sets->times; j++) {
        const fs_event_time time = sets->time[j];
        const uint32_t m = time.end - time.first_event, n = time.end - time.top;
        if (model->wide || fs_must_stop(&model->watch, n * (10 + sets->p))) {
            out[0] = FS_NAN;
            return;
        }
        if (time.begin == time.top)
            sum = squares = 0;
        for (size_t i = time.begin; i < time.end; i++) {
            sum += model->r[i];
            squares += model->r[i] * model->r[i];
        }
        if (m < n)
            approximate_term(model, time, tilt(m, n, sum, squares), of_x, of_square, out);
    }
    add_rows(model, of_x, of_square, out);
}
