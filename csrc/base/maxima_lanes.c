/* One problem in each lane. Write the variables as a_i'X, with unit vectors a_i and independent X.
 *
 * The event is split by which variable is the largest. That is the i-th within a cone about a_i,
 * and along any direction across a_i the integral out to the cone's wall has a closed form. With a
 * rank of 3 or less, each wall then needs one smooth integral. With more, the directions are
 * averaged. Below a negative bound, the complement is split in the same way by the smallest. */
#include "maxima.h"

#include "elementary.h"

#define MOST FS_MOST_MAXIMA
/* A variance that is left below this counts as none; variables nearer than this count as one. */
#define NEGLIGIBLE 1e-9
#define SAME (1 - 1e-8)
#define FAR 1e9

/* Half of Gauss and Legendre's rule. */
#define NODES 24
static const double rule[NODES / 2][2] = {
    {0.06405689286260563, 0.12793819534675202}, {0.1911188674736163, 0.12583745634682825},
    {0.3150426796961634, 0.1216704729278033},   {0.4337935076260451, 0.11550566805372552},
    {0.5454214713888396, 0.10744427011596556},  {0.6480936519369755, 0.09761865210411393},
    {0.7401241915785544, 0.0861901615319532},   {0.820001985973903, 0.07334648141108016},
    {0.8864155270044011, 0.05929858491543636},  {0.9382745520027328, 0.04427743881741941},
    {0.9747285559713095, 0.02853138862893356},  {0.9951872199970213, 0.01234122979998869}};

typedef struct {
    size_t k;
    bool two_sided;
    fs_real correlation[MOST][MOST];
    /* Whether a variable has a variance, and differs from all before it. */
    fs_mask counts[MOST];
    /* The bound's size, the normal tail beyond that, and -1 for a negative bound or else 1. */
    fs_real bound, tail, sign;
} problem;

static void load(problem *of, const fs_maxima *given, size_t first) {
    const size_t k = of->k, lanes = fs_lanes_left(given->count - first);
    fs_real inverse[MOST];
    for (size_t lane = 0; lane < FS_LANES; lane++)
        for (size_t i = 0, at = (first + (lane < lanes ? lane : 0)) * k * k; i < k; i++)
            for (size_t j = 0; j <= i; j++)
                of->correlation[i][j][lane] = given->covariance[at + i * k + j];
    for (size_t i = 0; i < k; i++) {
        of->counts[i] = of->correlation[i][i] > 0.0;
        inverse[i] = fs_only(of->counts[i], 1.0 / fs_sqrt(of->correlation[i][i]));
        for (size_t j = 0; j <= i; j++) {
            const fs_real r = of->correlation[i][j] * inverse[i] * inverse[j];
            of->correlation[i][j] = of->correlation[j][i] = r;
            if (j < i)
                of->counts[i] &= ~(of->counts[j] & (r > SAME));
        }
    }
}

/* The vectors a[i], by Cholesky's method with the largest pivots, save that the first is `start` if
 * that is below k. Returns the largest variance that the `columns` leave. */
static fs_real factor(const problem *of, size_t start, size_t columns, fs_real a[MOST][MOST + 1]) {
    const size_t k = of->k;
    fs_real left[MOST][MOST], column[MOST];
    for (size_t i = 0; i < k; i++)
        memcpy(left[i], of->correlation[i], k * sizeof(fs_real));
    for (size_t c = 0;; c++) {
        fs_real pivot = {0};
        memset(column, 0, k * sizeof *column);
        for (size_t i = 0; i < k; i++)
            if (c > 0 || start >= k || i == start) {
                fs_keep(k, left[i][i] > pivot, left[i], column);
                pivot = fs_max(left[i][i], pivot);
            }
        if (c == columns)
            return pivot;
        const fs_real scale = fs_only(pivot > 1e-14, 1.0 / fs_sqrt(pivot));
        for (size_t i = 0; i < k; i++)
            a[i][c] = column[i] * scale;
        for (size_t i = 0; i < k; i++)
            for (size_t j = 0; j < k; j++)
                left[i][j] -= a[i][c] * a[j][c];
    }
}

/* P(X > bound, |Y| > X tan t), where Y has an even number of dimensions and t has this cosine. */
FS_INLINE fs_real beyond_wall(fs_real bound, fs_real cosine, size_t dimensions) {
    const fs_real y = fs_min(bound / cosine, fs_splat(37));
    fs_real moment = fs_normal_tail_scaled(y), sum = moment;
    fs_real power = 0.3989422804014327 * y, weight = fs_splat(1);
    for (size_t i = 1; 2 * i < dimensions; i++, power *= y * y) {
        moment = power + (double)(2 * i - 1) * moment;
        weight *= (1.0 - cosine * cosine) * (0.5 / (double)i);
        sum += weight * moment;
    }
    return cosine * sum * fs_exp_bounded(-0.5 * y * y);
}

/* The angle of the point (x, y), for x > 0, within 1e-10: halved three times, and then a series. */
FS_INLINE fs_real angle_of(fs_real x, fs_real y) {
    static const double series[] = {1, -1.0 / 3, 1.0 / 5, -1.0 / 7, 1.0 / 9, -1.0 / 11};
    for (int k = 0; k < 3; k++)
        x += fs_sqrt(x * x + y * y);
    const fs_real t = y / x;
    return 8.0 * t * fs_polynomial(t * t, series, 6);
}

FS_INLINE fs_real dot(const fs_real *a, const fs_real *b) {
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

/* The integral of beyond_wall over the angle about a_i, for the wall between a_i and side a_j. That
 * holds the points middle + w along, for as far as no other variable passes those two. */
static fs_real along_wall(const problem *of, fs_real a[MOST][MOST + 1], size_t i, size_t j,
                          double side) {
    fs_real middle[3], across[3], along[3];
    for (size_t c = 0; c < 3; c++) {
        middle[c] = 0.5 * (a[i][c] + side * a[j][c]);
        across[c] = 0.5 * (a[i][c] - side * a[j][c]);
    }
    const fs_real cosine = fs_sqrt(dot(middle, middle)), sine = fs_sqrt(dot(across, across));
    const fs_real inverse = 1.0 / (cosine * sine);
    for (size_t c = 0; c < 3; c++)
        along[c] = (middle[(c + 1) % 3] * across[(c + 2) % 3] -
                    middle[(c + 2) % 3] * across[(c + 1) % 3]) *
                   inverse;
    fs_real low = fs_splat(-FAR), high = fs_splat(FAR);
    for (size_t l = 0; l < of->k; l++) {
        if (l == i || l == j)
            continue;
        const fs_real level = dot(a[l], middle) * (sine * inverse), rise = dot(a[l], along);
        for (int turn = 1; turn >= (of->two_sided ? -1 : 1); turn -= 2) {
            const fs_real slope = of->sign * (double)turn * rise;
            const fs_real room = of->sign * (cosine - (double)turn * level);
            const fs_real reach = room / fs_max(fs_abs(slope), fs_splat(1e-30));
            high = fs_select(of->counts[l] & (slope >= 0.0), fs_min(high, reach), high);
            low = fs_select(of->counts[l] & (slope < 0.0), fs_max(low, -reach), low);
        }
    }
    const fs_mask exists = of->counts[i] & of->counts[j] & (low < high);
    if (!fs_any(exists))
        return fs_splat(0);
    /* What lies within the wall is smooth in v, where w = scale v / (1 - v^2). */
    const fs_real square = sine * sine + cosine * cosine / (1.0 + 0.5 * of->bound * of->bound);
    const fs_real scale = fs_sqrt(square);
    const fs_real from = low / (scale + fs_sqrt(square + 4.0 * low * low));
    const fs_real to = high / (scale + fs_sqrt(square + 4.0 * high * high));
    fs_real within = {0};
    for (size_t node = 0; node < NODES; node++) {
        const fs_real v = (to + from) + (to - from) * (rule[node / 2][0] * (node % 2 ? 1 : -1));
        const fs_real gap = (1.0 - v * v) * (1.0 - v * v), run = square * v * v;
        const fs_real part =
            of->tail - beyond_wall(of->bound, cosine * fs_sqrt(gap / (gap + run)), 2);
        within += rule[node / 2][1] * part * (1.0 + v * v) / (sine * sine * gap + run);
    }
    const fs_real angle = angle_of(sine, high) - angle_of(sine, low);
    return fs_only(exists, of->tail * angle - within * (to - from) * scale * sine);
}

/* The sum over the variables of the mean of beyond_wall, if the a[i] have three dimensions. */
static fs_real by_walls(const problem *of, fs_real a[MOST][MOST + 1]) {
    fs_real sum = {0};
    for (size_t i = 0; i < of->k; i++) {
        const fs_real inverse = 1.0 / fs_sqrt(dot(a[i], a[i]));
        for (size_t c = 0; c < 3; c++)
            a[i][c] *= inverse;
    }
    for (size_t i = 0; i < of->k; i++)
        for (size_t j = 0; j < i; j++) {
            sum += along_wall(of, a, i, j, 1);
            if (of->two_sided)
                sum += along_wall(of, a, i, j, -1);
        }
    return sum * (1 / FS_PI);
}

/* The mean of beyond_wall about a_i, in any number of dimensions. */
static fs_real by_directions(const problem *of, const fs_maxima *given, size_t i) {
    const size_t k = of->k, dimensions = k / 2 * 2;
    fs_real a[MOST][MOST + 1], near[MOST], far[MOST], sum = {0};
    factor(of, i, 1 + dimensions, a);
    for (size_t j = 0; j < k; j++) {
        near[j] = of->sign / (1.0 - of->correlation[i][j]);
        far[j] = -1.0 / (1.0 + of->correlation[i][j]);
    }
    for (size_t point = 0; point < given->points; point++) {
        const double *u = given->sphere + point * dimensions;
        /* The cotangent of the nearest wall, in this direction and in the opposite one. */
        fs_real most[2] = {fs_splat(-FAR), fs_splat(-FAR)};
        for (size_t j = 0; j < k; j++) {
            if (j == i)
                continue;
            fs_real rise = {0};
            for (size_t c = 0; c < dimensions; c++)
                rise += a[j][1 + c] * u[c];
            for (size_t way = 0; way < 2; way++, rise = -rise) {
                fs_real own = rise * near[j];
                if (of->two_sided)
                    own = fs_max(own, rise * far[j]);
                most[way] = fs_select(of->counts[j], fs_max(most[way], own), most[way]);
            }
        }
        for (size_t way = 0; way < 2; way++) {
            const fs_real g = fs_max(of->sign * most[way], fs_splat(1 / FAR));
            sum += beyond_wall(of->bound, g / fs_sqrt(1.0 + g * g), dimensions);
        }
    }
    return fs_only(of->counts[i], sum * (0.5 / (double)given->points));
}

void FS_NAME(fs_largest_normal)(const fs_maxima *given, const double *bounds, double *tails) {
    problem of = {.k = given->k, .two_sided = given->two_sided};
    const double sides = given->two_sided ? 2 : 1;
    for (size_t first = 0; first < given->count; first += FS_LANES) {
        load(&of, given, first);
        fs_real bound = fs_load_part(bounds + first, given->count - first, 0);
        if (given->two_sided)
            bound = fs_max(fs_splat(0), bound);
        const fs_mask negative = bound < 0.0;
        of.bound = fs_min(fs_splat(40), fs_abs(bound));
        of.tail = fs_normal_cdf(-of.bound);
        of.sign = fs_select(negative, fs_splat(-1), fs_splat(1));
        fs_real a[MOST][MOST + 1], variables = {0}, averaged = {0};
        const fs_mask wide = factor(&of, of.k, 3, a) > NEGLIGIBLE;
        for (size_t i = 0; i < of.k; i++) {
            variables += fs_one_if(of.counts[i]);
            if (fs_any(wide))
                averaged += by_directions(&of, given, i);
        }
        const fs_real beyond = fs_select(wide, averaged, by_walls(&of, a));
        const fs_real single = sides * fs_select(negative, 1.0 - of.tail, of.tail);
        fs_real tail = fs_select(negative, 1.0 - beyond, sides * (variables * of.tail - beyond));
        tail = fs_min(fs_min(fs_splat(1), variables * single), fs_max(single, tail));
        fs_store_part(tails + first, given->count - first, fs_select(bound == bound, tail, bound));
    }
}
