/* The search for the maximum of a table's likelihood.
 *
 * Where finite parameters can make a cell negative, a maximum can lie at a fitted zero. Each zero
 * cell then gets a small count as a barrier, which shrinks as the fit goes on (a primal-dual
 * interior-point method), and a last step takes it to nothing. */
#include "ml.h"

#include "fit/linalg.h"

enum { MOST_STEPS = 200, MOST_HALVINGS = 30 };

/* The barrier's first and last counts, as shares of a cell's count under independence. Beside a
 * runaway the information's condition number is the barrier's inverse square, so it ends sooner. */
#define FIRST_BARRIER 0.1
#define LAST_BARRIER 1e-6
#define LAST_DRIFTING_BARRIER 1e-4
/* No step changes a log odds ratio by more than this. */
#define LONGEST_STEP 4.0
/* A full step that changes no fitted cell by this share leaves an error near its square. So does
 * one whose gain in log-likelihood is this small, unless a parameter is running away. */
#define SMALL_CHANGE 3e-5
#define SMALL_GAIN 1e-9
/* A ratio has run away if it still moves by this much when the likelihood has stopped rising, or
 * if it is this large when the information has vanished or the gains have become this slow. */
#define STILL_MOVING 0.02
#define FAR_OUT 8.0
#define SLOW_GAIN 1e-2
#define LEAST_DAMPING 1e-10
/* An information that needs this much is not just singular: the point is no maximum. */
#define SADDLE 1e-5

/* Sets the targets: the counts, and the barrier in the zero cells. */
static void weigh(fs_ml *f, fs_real barrier) {
    const fs_real per_total = 1.0 / f->total, least = 1e-5 * f->total;
    const bool barred = fs_any(barrier > 0.0);
    for (size_t i = 0, k = 0; i < f->rows; i++)
        for (size_t j = 0; j < f->columns; j++, k++) {
            f->target[k] = f->count[k];
            if (barred) {
                const fs_real size = f->row_total[i] * f->column_total[j] * per_total;
                f->target[k] +=
                    fs_only(f->live[k] & (f->count[k] == 0.0), barrier * fs_max(size, least));
            }
        }
}

/* Takes the fitted cells as the current ones. Those with no count may have sunk into rounding. */
static void accept(fs_ml *f) {
    const fs_real least = f->ratios.kind == FS_CUMULATIVE ? 1e-18 * f->total : 1e-200 * f->total;
    for (size_t k = 0; k < f->rows * f->columns; k++) {
        const fs_real m = f->fitted[k];
        f->before[k] = fs_select(f->count[k] == 0.0, fs_max(m, least), m);
        f->inverse[k] = fs_only(f->live[k], 1.0 / f->before[k]);
    }
}

/* Puts the score in `step`, and the information in `matrix`. */
static void derive(fs_ml *f) {
    const size_t n = f->size;
    for (size_t k = 0; k < f->rows * f->columns; k++) {
        f->pull[k] = f->target[k] * f->inverse[k] - 1.0;
        f->weight[k] = f->dual[k] * f->inverse[k];
        f->bend[k] = f->dual[k] - 1.0;
    }
    memset(f->step, 0, n * sizeof *f->step);
    memset(f->matrix, 0, n * n * sizeof *f->matrix);
    f->form->derive(f);
    /* The unknowns of an empty row or column have no information, and stay where they are. */
    const fs_mask lacking = f->empty_rows + f->empty_columns > 0.0;
    if (fs_any(lacking))
        for (size_t a = 0; a < n; a++)
            f->matrix[a * (n + 1)] += fs_one_if(lacking & (f->matrix[a * (n + 1)] == 0.0));
}

/* Sets `step`, and returns the slope along it. Where the information is not positive definite, its
 * diagonal is raised by the share `damping` of the largest that it has been (Marquardt 1963). The
 * search for that share starts from the one that served last. */
static fs_real newton_step(fs_ml *f, fs_mask open, fs_real *damping) {
    const size_t n = f->size;
    fs_real next = fs_max(*damping / 16.0, fs_splat(LEAST_DAMPING)), used = {0};
    derive(f);
    for (size_t a = 0; a < n; a++) {
        f->metric[a] = fs_max(fs_abs(f->matrix[a * (n + 1)]), f->metric[a]);
        for (size_t b = 0; b <= a; b++)
            f->unfactored[a * n + b] = f->matrix[a * n + b];
    }
    for (fs_mask failed; fs_any(failed = fs_factor(n, f->matrix) & open & (used < 1e3));) {
        used = fs_select(failed, next, used);
        next = 4.0 * used;
        memcpy(f->matrix, f->unfactored, n * n * sizeof *f->matrix);
        for (size_t a = 0; a < n; a++)
            f->matrix[a * (n + 1)] += used * (f->metric[a] + 1e-3);
    }
    *damping = fs_select(open, used, *damping);
    return fs_solve(n, f->matrix, f->step);
}

static fs_mask move(fs_ml *f, fs_real length) {
    for (size_t a = 0; a < f->size; a++)
        f->theta[a] = f->from[a] + fs_only(length > 0.0, length * f->step[a]);
    return f->form->fit_cells(f);
}

/* Which of the lanes `asked` have gained `wanted` in log-likelihood. None may come far nearer to
 * a bound. The series of the logarithm settles most. `change` is the largest share by which a cell
 * has changed. */
static fs_mask has_gained(const fs_ml *f, fs_mask asked, fs_real wanted, fs_real *change) {
    const size_t cells = f->rows * f->columns;
    fs_real bound = {0}, largest = {0}, gain = {0}, misfit = {0};
    for (size_t k = 0; k < cells; k++) {
        const fs_real t = f->target[k], more = f->fitted[k] - f->before[k];
        const fs_real u = more * f->inverse[k];
        asked &= (f->fitted[k] > fs_only(f->count[k] == 0.0, 0.02 * f->before[k])) | (t == 0.0);
        largest = fs_max(fs_abs(u), largest);
        misfit += fs_abs(t - f->before[k]);
        bound += t * (u + u * u * (u * (1.0 / 3 - 0.5 * u) - 0.5)) - more;
    }
    *change = largest;
    /* A fitted cell has at least eleven good digits. */
    wanted -= 1e-14 * f->total + 1e-10 * misfit;
    const fs_mask sure = (largest < 0.5) & (bound >= wanted);
    if (!fs_any(asked & ~sure))
        return asked;
    for (size_t k = 0; k < cells; k++)
        gain += f->target[k] * fs_log_positive(f->fitted[k] * f->inverse[k]) -
                (f->fitted[k] - f->before[k]);
    return asked & (sure | (gain >= wanted));
}

/* Halves the step until it gains a tenth of what its slope promises. Returns its length. */
static fs_real search(fs_ml *f, fs_mask open, fs_real length, fs_real slope, fs_real *change) {
    memcpy(f->from, f->theta, f->size * sizeof *f->from);
    length = fs_only(open, length);
    for (int halvings = 0;; halvings++) {
        const fs_mask possible = move(f, length);
        if (halvings > MOST_HALVINGS)
            return length;
        open &= ~has_gained(f, open & possible, 0.1 * length * slope, change);
        if (!fs_any(open))
            return length;
        length = fs_select(open, length * (halvings < MOST_HALVINGS ? 0.5 : 0.0), length);
    }
}

/* After a step of this length, and before its cells are accepted. */
static void move_duals(fs_ml *f, fs_real length) {
    for (size_t k = 0; k < f->rows * f->columns; k++) {
        const fs_real z = f->dual[k], u = (f->fitted[k] - f->before[k]) * f->inverse[k];
        f->dual[k] =
            fs_select(length > 0.0, z + length * (f->target[k] * f->inverse[k] - z) - z * u, z);
    }
}

/* A barrier's multiplier is kept within reach of t / m, and any other is set to that. */
static void settle_duals(fs_ml *f, fs_mask barred) {
    for (size_t k = 0; k < f->rows * f->columns; k++) {
        const fs_real z = f->target[k] * f->inverse[k];
        f->dual[k] = fs_select(barred & (f->count[k] == 0.0),
                               fs_min(fs_max(f->dual[k], 0.2 * z), 1e3 * z), z);
    }
}

/* Of the fitted cells. Each term of the deviance is of second order in the residual. */
static void measure(fs_ml *f) {
    fs_real half = {0}, pearson = {0};
    for (size_t k = 0; k < f->rows * f->columns; k++) {
        const fs_real m = f->fitted[k];
        const fs_real q = fs_only(f->count[k] > 0.0, f->count[k] / m);
        half += m * (q * fs_log_positive(q) - (q - 1.0));
        pearson += m * (q - 1.0) * (q - 1.0);
    }
    f->deviance = fs_max(fs_splat(0), 2.0 * half);
    f->pearson = fs_max(fs_splat(0), pearson);
}

/* The state of the search in each lane. `moving` is the reach of the last full step, and `slope`
 * twice the gain that it promised. A fit is `drifting` if it moved far when the barrier last fell.
 */
typedef struct {
    fs_mask barred, converged, drifting;
    fs_real barrier, damping, moving, slope;
} progress;

static void lower_barrier(fs_ml *f, progress *at, fs_mask lanes) {
    for (size_t a = 0; a < f->size; a++)
        f->step[a] = f->theta[a] - f->anchor[a];
    at->drifting = fs_select_int(lanes, f->form->reach(f, f->step) > 0.3, at->drifting);
    fs_keep(f->size, lanes, f->theta, f->anchor);
    weigh(f, at->barrier = fs_select(lanes, 0.125 * at->barrier, at->barrier));
}

/* Newton's method from `theta`. The barrier is lowered whenever the fit has settled against it. */
static progress climb(fs_ml *f, fs_mask open) {
    const size_t cells = f->rows * f->columns;
    const fs_real small_gain = SMALL_GAIN + 1e-30 * f->total * f->total;
    progress at = {.barred = {0}};
    fs_real room = {0}, least = f->total;
    for (size_t k = 0; f->bounded && k < cells; k++)
        at.barred |= open & f->live[k] & (f->count[k] == 0.0);
    at.barrier = fs_only(at.barred, fs_splat(FIRST_BARRIER));
    memset(f->metric, 0, f->size * sizeof *f->metric);
    memcpy(f->anchor, f->theta, f->size * sizeof *f->anchor);
    f->form->fit_cells(f);
    accept(f);
    weigh(f, at.barrier);
    settle_duals(f, fs_code(0));
    for (size_t k = 0; f->bounded && k < cells; k++) {
        room += (f->target[k] - f->count[k]) * (1 / FIRST_BARRIER);
        least = fs_select(f->count[k] > 0.0, fs_min(f->count[k], least), least);
    }
    /* The barrier must also end far below the smallest count, as far as rounding allows. */
    const fs_real ceiling = fs_max(1e-3 * least / room, fs_splat(0.01 * LAST_BARRIER));
    const bool any_barred = fs_any(at.barred), curved = f->model.multiplicative;
    for (int steps = 0; steps < MOST_STEPS && fs_any(open); steps++) {
        const fs_real slope = newton_step(f, open, &at.damping), reach = f->form->reach(f, f->step);
        fs_real change = {0}, size = {0}, longest = fs_splat(LONGEST_STEP);
        /* A product of scores can near its bound as slowly as the reciprocal of its size. */
        if (curved)
            longest += 0.5 * (size = f->form->reach(f, f->theta));
        const fs_real length =
            search(f, open, fs_min(longest / reach, fs_splat(1)), slope, &change);
        at.moving = fs_select(open, reach, at.moving);
        at.slope = fs_select(open, slope, at.slope);
        if (any_barred)
            move_duals(f, length);
        accept(f);
        settle_duals(f, at.barred);
        const fs_mask last =
            at.barrier < fs_min(ceiling, fs_select(at.drifting, fs_splat(LAST_DRIFTING_BARRIER),
                                                   fs_splat(LAST_BARRIER)));
        const fs_mask full = length == 1.0, sound = at.damping == 0.0;
        fs_mask level = (slope < small_gain) | (full & sound & (change < SMALL_CHANGE));
        level |= at.barred & ~sound & (slope < 100.0 * small_gain);
        if (curved)
            level |= sound & (reach > 1.0) & (size > 25 * FAR_OUT) & (slope < 0.01 * SLOW_GAIN);
        at.converged |= open & last & level;
        open &= ~at.converged & (length > 0.0);
        const fs_mask settled = level | (full & (change < 0.5) & (slope < at.barrier * room));
        if (fs_any(open & ~last & settled))
            lower_barrier(f, &at, open & ~last & settled);
    }
    return at;
}

/* One step takes the barrier to nothing, unless it alone held a parameter back. There the fit stays
 * where it is, and the deviance falls by what the step promises. Returns that amount. */
static fs_real lift_barrier(fs_ml *f, progress *at) {
    const fs_mask lanes = at->barred & at->converged;
    fs_real damping = at->damping;
    weigh(f, fs_splat(0));
    const fs_real slope = newton_step(f, lanes, &damping);
    at->moving = fs_select(lanes, f->form->reach(f, f->step), at->moving);
    memcpy(f->from, f->theta, f->size * sizeof *f->from);
    fs_mask sound = lanes & (at->moving < STILL_MOVING);
    sound &= move(f, fs_one_if(sound));
    for (size_t k = 0; k < f->rows * f->columns; k++)
        sound &= (f->fitted[k] > 0.0) | (f->count[k] == 0.0);
    move(f, fs_one_if(sound));
    return fs_only(lanes & ~sound, 2.0 * slope);
}

/* From `theta`, in the lanes `wanted`. Sets the deviance, and returns the status. */
static fs_int maximise(fs_ml *f, fs_mask wanted) {
    progress at = climb(f, wanted);
    fs_real shortfall = {0};
    if (fs_any(at.barred))
        shortfall = lift_barrier(f, &at);
    measure(f);
    f->deviance = fs_max(fs_splat(0), f->deviance - shortfall);
    const fs_mask singular = at.damping > 0.0, done = at.converged & (at.damping < SADDLE);
    fs_mask away = done & (at.moving >= STILL_MOVING);
    if (fs_any(wanted & (singular | ~done)))
        away |= (singular | (~done & (at.drifting | (at.moving >= STILL_MOVING)))) &
                (at.drifting | (f->form->reach(f, f->theta) > FAR_OUT)) &
                (at.slope < SLOW_GAIN * (1.0 + 0.1 * f->deviance)) &
                (at.barrier < LAST_DRIFTING_BARRIER * 10);
    return fs_select_int(
        away, fs_code(FS_INFINITE_ESTIMATE),
        fs_select_int(done, singular & FS_UNIDENTIFIED, fs_code(FS_NOT_CONVERGED)));
}

fs_mask FS_NAME(fs_ml_is_inside)(fs_ml *f) {
    fs_mask inside = f->form->fit_cells(f);
    for (size_t k = 0; k < f->rows * f->columns; k++)
        inside &= ~f->live[k] | (f->fitted[k] > 0.0);
    return inside;
}

/* A start that ends with a bad status wins only by a clear margin. */
fs_int FS_NAME(fs_ml_maximise)(fs_ml *f, fs_mask wanted) {
    f->form->start(f, 0);
    if (f->model.offset && f->bounded)
        wanted &= FS_NAME(fs_ml_is_inside)(f);
    fs_int status = maximise(f, wanted);
    if (f->starts == 1)
        return status;
    fs_real least = fs_splat(FS_INFINITY);
    memcpy(f->best, f->theta, f->size * sizeof *f->best);
    for (size_t which = 0; which < f->starts; which++) {
        fs_int found = status;
        if (which > 0) {
            f->form->start(f, which);
            found = maximise(f, wanted);
        }
        const fs_real handicap =
            1e-7 * (fs_one_if(found != FS_OK) + fs_one_if(found == FS_NOT_CONVERGED));
        const fs_mask better = f->deviance + handicap < least;
        least = fs_select(better, f->deviance + handicap, least);
        status = fs_select_int(better, found, status);
        fs_keep(f->size, better, f->theta, f->best);
    }
    memcpy(f->theta, f->best, f->size * sizeof *f->best);
    f->form->fit_cells(f);
    accept(f);
    measure(f);
    return status;
}

/* The observed information of the fitted table is the expected one. A fitted zero is left just
 * above 0. */
fs_mask FS_NAME(fs_ml_expect)(fs_ml *f) {
    for (size_t k = 0; k < f->rows * f->columns; k++)
        f->fitted[k] = fs_max(f->fitted[k], 0.5 * f->before[k]);
    accept(f);
    for (size_t k = 0; k < f->rows * f->columns; k++) {
        f->target[k] = fs_only(f->live[k], f->before[k]);
        f->dual[k] = fs_splat(1);
    }
    derive(f);
    return fs_factor(f->size, f->matrix);
}
