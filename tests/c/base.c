/* Tests of the C base, with no Python. The last line printed is a hash of every number computed,
 * which must be the same for each compiler, CPU and SIMD path. */
#include <math.h>
#include <stdio.h>

#include "base/exact.h"
#include "base/status.h"
#include "fit/linalg.h"
#include "fit/newton.h"
#include "random/binomial_draw.h"
#include "random/gamma_draw.h"
#include "random/poisson_draw.h"

#define CASES 4096
#define CHECK(condition) check(condition, #condition, __LINE__)

static int passed, failed;
static uint64_t hash;

static void check(bool holds, const char *text, int line) {
    if (!holds)
        printf("line %d: %s\n", line, text);
    *(holds ? &passed : &failed) += 1;
}

/* A sum of mixed words, so that the order of the lanes does not matter. */
static fs_real noted(fs_real x) {
    for (int lane = 0; lane < FS_LANES; lane++) {
        uint64_t word = ((fs_bits)x)[lane] * 0x9e3779b97f4a7c15;
        hash += (word ^ word >> 29) * 0xbf58476d1ce4e5b9;
    }
    return x;
}

static fs_real uniform(uint64_t first, uint32_t site) {
    return fs_uniform(fs_words_of_replicates(1, first, site).first);
}

static void philox_gives_its_known_answer(void) {
    fs_words words = fs_philox(0x299f31d0a4093822, fs_splat_bits(0x85a308d3243f6a88),
                               fs_splat_bits(0x13198a2e), fs_splat_bits(0x03707344));
    CHECK(fs_all(words.first == 0x94fdccebd16cfe09) && fs_all(words.second == 0x24126ea15001e420));
}

static double ulps(double found, long double exact) {
    double size = fabs((double)exact);
    return (double)(fabsl(found - exact) / (nextafter(size, INFINITY) - size));
}

static void log_and_exp_match_long_double(void) {
    double worst = 0;
    for (uint64_t k = 0; k < CASES; k += FS_LANES) {
        fs_real x = 1400.0 * uniform(k, 0) - 700.0, y = noted(fs_exp(x));
        fs_real back = noted(fs_log(y));
        for (int lane = 0; lane < FS_LANES; lane++)
            worst =
                fmax(worst, fmax(ulps(y[lane], expl(x[lane])), ulps(back[lane], logl(y[lane]))));
    }
    CHECK(worst < 2);
}

static void draws_have_their_means(void) {
    double sums[4] = {0};
    for (uint64_t k = 0; k < CASES; k += FS_LANES) {
        fs_bits replicate = k + fs_lane_index(), site = fs_splat_bits(0);
        fs_real draws[4] = {
            fs_binomial_draw(2, replicate, site, fs_splat(12), fs_splat(0.25)),
            fs_binomial_draw(3, replicate, site, fs_splat(1e9), fs_splat(0.25)),
            fs_poisson_draw(4, replicate, site, fs_splat(40)),
            fs_gamma_draw(5, replicate, site, fs_splat(0.5)),
        };
        for (int law = 0; law < 4; law++)
            for (int lane = 0; lane < FS_LANES; lane++)
                sums[law] += draws[law][lane];
        for (int law = 0; law < 4; law++)
            noted(draws[law]);
    }
    const double means[4] = {3, 2.5e8, 40, 0.5}, variances[4] = {2.25, 1.875e8, 40, 0.5};
    for (int law = 0; law < 4; law++)
        CHECK(fabs(sums[law] / CASES - means[law]) < 4 * sqrt(variances[law] / CASES));
}

static void a_solve_recovers_its_solution_and_finds_a_singular_matrix(void) {
    enum { N = 5 };
    bool recovered = true, found = true;
    for (uint64_t k = 0; k < 64; k += FS_LANES) {
        fs_real a[N * N], flat[N * N], x[N], b[N] = {0};
        for (int i = 0; i < N; i++)
            x[i] = uniform(k, 1 + i);
        for (int i = 0; i < N; i++)
            for (int j = 0; j < N; j++) {
                flat[i * N + j] = x[i] * x[j];
                a[i * N + j] = flat[i * N + j] + (double)(i == j);
                b[i] += a[i * N + j] * x[j];
            }
        recovered &= !fs_any(fs_factor(N, a));
        fs_solve(N, a, b);
        for (int i = 0; i < N; i++)
            recovered &= fs_all(fs_abs(noted(b[i]) - x[i]) < 1e-14);
        found &= fs_all(fs_factor(N, flat));
    }
    CHECK(recovered);
    CHECK(found);
}

static void an_arena_grows_to_its_layout_and_keeps_the_arrays_apart(void) {
    fs_arena arena = {0};
    for (size_t n = 1; n < 1000000; n *= 30) {
        char *bytes;
        double *values;
        int passes = 0;
        do {
            bytes = FS_TAKE(&arena, char, n);
            values = FS_TAKE(&arena, double, n);
            passes++;
        } while (!fs_arena_fits(&arena) && fs_arena_grow(&arena));
        CHECK(passes == 2 && (uintptr_t)bytes % 64 == 0 && (uintptr_t)values % 64 == 0);
        CHECK(bytes + n <= (char *)values && (char *)(values + n) <= arena.base + arena.size);
        memset(bytes, 1, n);
        memset(values, 1, n * sizeof *values);
#if FS_ARENA_GAP
        if (!__asan_address_is_poisoned(bytes + (n + 63) / 64 * 64))
            CHECK(!"a poisoned gap follows each array");
#endif
    }
    fs_arena_free(&arena);
}

/* The Poisson log-likelihood of a log mean, whose maximum is at the log of the count. */
static fs_real poisson(void *count, fs_mask wanted, const fs_real *theta, fs_real *score,
                       fs_real *information) {
    (void)wanted;
    *information = fs_exp(*theta);
    *score = *(fs_real *)count - *information;
    return *(fs_real *)count * *theta - *information;
}

static void newton_reaches_each_lanes_own_maximum(void) {
    bool reached = true;
    fs_arena arena = {0};
    fs_newton_work work;
    do
        work = fs_newton_lay_out(1, &arena);
    while (!fs_arena_fits(&arena) && fs_arena_grow(&arena));
    for (uint64_t k = 0; k < 64; k += FS_LANES) {
        fs_real count = fs_exp(20.0 * uniform(k, 9) - 5.0), theta = {0}, score, information, step;
        fs_newton_problem problem = {
            .n = 1, .objective = poisson, .model = &count, .tolerance = 1e-12, .budget = 200};
        fs_newton_state state = {
            .theta = &theta, .score = &score, .information = &information, .step = &step};
        FS_NAME(fs_newton)(&problem, count > 0.0, &state, &work);
        reached &= fs_all((state.status == FS_OK) & (fs_abs(noted(theta) - fs_log(count)) < 1e-9));
    }
    CHECK(reached);
    fs_arena_free(&arena);
}

static void an_exact_sum_cancels_exactly(void) {
    static double x[CASES], minus[CASES];
    for (uint64_t k = 0; k < CASES; k += FS_LANES)
        fs_store(x + k, fs_exp(60.0 * uniform(k, 10) - 30.0));
    fs_exact sum = {{0}}, zero = {{0}};
    FS_NAME(fs_exact_add)(&sum, CASES, x, x);
    CHECK(memcmp(&sum, &zero, sizeof sum) != 0);
    for (int k = 0; k < FS_EXACT_LIMBS; k++)
        hash += (uint64_t)sum.limb[k] * (2 * k + 1);
    for (int k = 0; k < CASES; k++) {
        minus[k] = -x[k];
        FS_NAME(fs_exact_add)(&sum, 1, x + k, minus + k);
    }
    CHECK(memcmp(&sum, &zero, sizeof sum) == 0);
}

int main(void) {
    philox_gives_its_known_answer();
    log_and_exp_match_long_double();
    draws_have_their_means();
    a_solve_recovers_its_solution_and_finds_a_singular_matrix();
    an_arena_grows_to_its_layout_and_keeps_the_arrays_apart();
    newton_reaches_each_lanes_own_maximum();
    an_exact_sum_cancels_exactly();
    printf("%d passed, %d failed\n%016llx\n", passed, failed, (unsigned long long)hash);
    return failed != 0;
}
