/* From the multinomial fit to the Dirichlet-multinomial or GEE fit, and the edges of phi. */
#include "fitter.h"

/* The equations converge linearly, so the last step is not much larger than the error it leaves. */
#define GEE_TOLERANCE 1e-16
#define GEE_BUDGET 500

/* The lanes in which the informative patterns do not determine gamma. A pattern is informative if
 * it has a unit of two or more and, for FS_AT_ZERO or FS_AT_ONE, a phi away from that edge. */
static fs_mask undetermined(const fs_fitter *f, fs_edge edge) {
    const size_t q = f->model->dispersion_columns, K = f->model->categories;
    fs_real *gram = f->matrix[0];
    memset(gram, 0, q * q * sizeof *gram);
    for (size_t g = 0; g < f->model->patterns; g++) {
        const double *z = f->model->z + g * q;
        fs_mask informative = f->patterns[g].totals[K + 1] > 1.0;
        if (edge != FS_INSIDE) {
            const fs_dispersion d = fs_dispersion_of(f, g, f->at.theta);
            if (edge == FS_AT_ONE)
                informative &= d.rest > FS_NEGLIGIBLE;
            else
                informative &= ~fs_is_negligible(f, g, d.phi);
        }
        for (size_t c = 0; c < q; c++)
            for (size_t e = 0; e <= c; e++)
                gram[c * q + e] += fs_select(informative, fs_splat(z[c] * z[e]), fs_splat(0));
    }
    for (size_t c = 0; c < q; c++)
        gram[c * q + c] -= 1e-13;
    return fs_factor(q, gram);
}

/* The estimator's score for a common phi at 0, over its expected slope: a moment estimate. `spread`
 * is about its standard error. */
static fs_real moment_estimate(const fs_fitter *f, fs_real *spread) {
    const size_t K = f->model->categories;
    const double r = (double)(K - 1);
    fs_real score = {0}, slope = {0};
    for (size_t g = 0; g < f->model->patterns; g++) {
        const fs_local l = FS_NAME(fs_fitted)(f, g);
        const fs_pattern *pattern = f->patterns + g;
        if (f->estimator == FS_GEE) {
            fs_gee_terms(f->model->link, K, &l, pattern->y, pattern->units, fs_splat(0),
                         FS_OBSERVED);
            score += l.score[K - 1];
            slope += l.information[K * K - 1];
            continue;
        }
        for (size_t k = 0; k <= K; k++) {
            const fs_real pairs = fs_pairs(pattern, K, k);
            if (k < K)
                score += pairs / fs_floored(l.p[k]);
            else {
                score -= pairs;
                slope += r * pairs;
            }
        }
    }
    *spread = 1.0 / fs_sqrt(slope);
    return score / slope;
}

/* Scoring steps for beta and gamma together; a step that leaves the valid region is halved. There
 * is no objective to search along, so steps are damped from the time that they start to swing. */
static fs_int solve_equations(fs_fitter *f, fs_mask active) {
    const size_t n = f->n;
    fs_real *theta = f->at.theta, *step = f->vector[0], *score = f->vector[1],
            *matrix = f->matrix[0];
    fs_int status = fs_code(FS_OK);
    fs_mask blocked = {0};
    fs_real damping = fs_splat(1), previous = fs_splat(FS_INFINITY);
    memset(step, 0, n * sizeof *step);
    for (int used = 0; used < GEE_BUDGET && fs_any(active); used++) {
        const fs_mask valid =
            fs_is_finite(FS_NAME(fs_evaluate)(f, theta, FS_OBSERVED, false, score, matrix));
        if (!f->model->identity_scale) {
            /* A ridge of the score's length keeps the step in gamma below 1. It fades at a root. */
            fs_real square = {0};
            for (size_t j = f->slopes; j < n; j++)
                square += score[j] * score[j];
            for (size_t j = f->slopes; j < n; j++)
                matrix[j * n + j] += fs_sqrt(square);
        }
        fs_factor_banded(n, f->banded, matrix);
        const fs_real decrement = fs_solve_banded(n, f->banded, matrix, score);
        fs_real turn = {0};
        for (size_t j = 0; j < n; j++)
            turn += score[j] * step[j];
        const fs_mask swings = valid & (turn < 0.0) & (decrement > 0.5 * previous);
        damping = fs_select(swings, fs_max(0.7 * damping, fs_splat(0.05)), damping);
        previous = fs_select(valid, decrement, previous);
        const fs_real share = damping * fs_share_of_step(n, f->slopes, theta, score);
        for (size_t j = 0; j < n; j++) {
            step[j] = fs_select(valid, share * score[j], 0.5 * step[j]);
            theta[j] = fs_select(active, theta[j] + fs_select(valid, step[j], -step[j]), theta[j]);
        }
        if (used > GEE_BUDGET / 2)
            blocked |= ~valid;
        active &= ~(valid & (decrement < GEE_TOLERANCE));
    }
    /* Steps that never settle may be creeping up to w = 0, or running off past phi = 1. */
    for (size_t g = 0; f->model->identity_scale && fs_any(active) && g < f->model->patterns; g++) {
        const fs_real phi = fs_dispersion_of(f, g, theta).phi;
        const fs_real others = f->patterns[g].totals[f->model->categories + 1] - 1.0;
        blocked |= (others > 0.0) & ((others * phi < -0.99) | (phi > 1.0));
    }
    status = fs_select_int(active, fs_code(FS_NOT_CONVERGED), status);
    return fs_select_int(active & blocked, fs_code(FS_BOUNDARY), status);
}

/* Tells which edge of the valid region stopped the lanes with FS_BOUNDARY. */
static void name_edges(const fs_fitter *f, fs_int *status, fs_int *edge) {
    const fs_regression *model = f->model;
    const size_t K = model->categories;
    const fs_mask stopped = *status == FS_BOUNDARY;
    fs_mask crossing = stopped & fs_everywhere(!model->identity_scale), high = {0};
    for (size_t g = 0; g < model->patterns; g++) {
        const fs_real *p = FS_NAME(fs_fitted)(f, g).p;
        const fs_mask seen = f->patterns[g].totals[K] > 0.0;
        for (size_t k = 1; fs_link_can_cross(model->link, K) && k + 1 < K; k++)
            crossing |= stopped & seen & (p[k] < FS_NEGLIGIBLE);
        high |= seen & (fs_dispersion_of(f, g, f->at.theta).rest < 100 * FS_NEGLIGIBLE);
    }
    const fs_int side = fs_select_int(high, fs_code(FS_AT_ONE), fs_code(FS_AT_NEGATIVE_BOUND));
    *edge = fs_select_int(stopped & ~crossing, side, *edge);
    *status = fs_select_int(crossing, fs_code(FS_CROSSING), *status);
}

void FS_NAME(fs_fit_dispersion)(fs_fitter *f, fs_int *status, fs_int *edge) {
    const fs_regression *model = f->model;
    const size_t q = model->dispersion_columns;
    const bool logit = !model->identity_scale, gee = model->estimator == FS_GEE;
    const fs_real zero = {0};
    f->estimator = model->estimator;
    f->knows_information = false;
    f->n = f->slopes + q;

    /* Under separation the likelihood still has a supremum, but the estimating equations have no
     * root. */
    const fs_mask separated = *status == FS_SEPARATION, crossed = *status == FS_CROSSING;
    fs_mask lanes = (*status == FS_OK) | ((separated | crossed) & fs_everywhere(!gee));
    const fs_mask unidentified = lanes & undetermined(f, FS_INSIDE);
    *status = fs_select_int(unidentified, fs_code(FS_UNIDENTIFIED), *status);
    lanes &= ~unidentified;

    fs_real spread, phi = moment_estimate(f, &spread);
    const fs_mask at_zero =
        lanes & (phi <= 1e-9 * spread) & fs_everywhere(logit && model->common_dispersion);
    phi = fs_max(phi, logit && !model->common_dispersion ? spread : zero);
    phi = fs_select(lanes & ~at_zero, fs_min(phi, fs_splat(0.7)), fs_splat(0.5));
    const fs_real start = logit ? fs_log(phi / (1.0 - phi)) : phi;
    for (size_t c = 0; c < q; c++)
        f->at.theta[f->slopes + c] = start * model->constant[model->columns + c];
    const fs_mask tried = lanes;
    lanes &= ~at_zero;

    if (fs_any(lanes)) {
        fs_mask unsettled;
        const fs_int found =
            gee ? solve_equations(f, lanes) : FS_NAME(fs_maximise)(f, lanes, &unsettled);
        const fs_mask known = (separated & (found == FS_OK)) | (crossed & (found == FS_NON_FINITE));
        *status = fs_select_int(lanes & ~known, found, *status);
        if (fs_any(*status == FS_BOUNDARY))
            name_edges(f, status, edge);
    }
    const fs_mask sound = lanes & ((*status == FS_OK) | (*status == FS_SEPARATION));
    f->held = at_zero;
    if (logit && fs_any(sound)) {
        const fs_mask at_one = sound & undetermined(f, FS_AT_ONE);
        f->held |= sound & ~at_one & undetermined(f, FS_AT_ZERO);
        *edge = fs_select_int(at_one, fs_code(FS_AT_ONE), *edge);
        *status = fs_select_int(at_one, fs_code(FS_BOUNDARY), *status);
    }
    *edge = fs_select_int(f->held, fs_code(FS_AT_ZERO), *edge);
    for (size_t j = f->slopes; j < f->n; j++) {
        f->at.theta[j] = fs_select(at_zero, fs_splat(-FS_INFINITY), f->at.theta[j]);
        f->at.theta[j] = fs_select(tried, f->at.theta[j], fs_splat(FS_NAN));
    }
    f->at.value = fs_select(~tried | fs_everywhere(gee), fs_splat(FS_NAN), f->at.value);
}
