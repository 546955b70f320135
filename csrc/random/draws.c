#include "draws.h"

#include "alias.h"

/* Masses that no 64-bit draw could see are zeroed before they turn subnormal, which is slow. */
#define NEGLIGIBLE 1e-40

fs_table_plan fs_plan_tables(int64_t n, bool split) {
    int bits = 1;
    while (n >> bits)
        bits++;
    if (!split)
        return (fs_table_plan){.bits = bits, .per_cell = (size_t)(n + 1) << bits};
    /* By Hoeffding's bound, under 2^-64 of a binomial law lies beyond sqrt(23 n) of its mean. */
    fs_table_plan plan = {.bits = (bits + 2) / 2, .wide_bits = 2};
    while (plan.wide_bits <= bits && (int64_t)1 << 2 * (plan.wide_bits - 1) < 24 * n)
        plan.wide_bits++;
    plan.per_cell =
        ((size_t)1 << 2 * plan.bits) + ((size_t)((n >> plan.bits) + 1) << plan.wide_bits);
    return plan;
}

/* The laws of `least` to `most` trials by Pascal's rule, which adds only positive terms. */
static void build_narrow(double p, int64_t least, int64_t most, int bits, uint64_t *tables) {
    const size_t width = (size_t)1 << bits;
    /* Each law follows a zero, so that its first count needs no case of its own. */
    double laws[2][FS_MOST_WHOLE + 2] = {{0, 1}}, mass[FS_MOST_WHOLE + 1];
    uint32_t queue[FS_MOST_WHOLE + 1];
    for (int64_t trials = 0; trials <= most; trials++, tables += width) {
        double *restrict pmf = laws[trials % 2] + 1;
        const double *restrict before = laws[(trials + 1) % 2] + 1;
        for (int64_t k = 0; trials > 0 && k <= trials; k++) {
            const double next = (1 - p) * before[k] + p * before[k - 1];
            pmf[k] = next < NEGLIGIBLE ? 0 : next;
        }
        if (trials >= least) {
            memcpy(mass, pmf, width * sizeof *mass);
            fs_alias_build(bits, mass, queue, tables);
        }
    }
}

/* The law of many trials within its window, by the ratios of neighbours from the mean outwards. */
static void build_wide(double p, int64_t trials, int bits, uint64_t *table) {
    const int64_t width = (int64_t)1 << bits;
    const fs_real mean = fs_splat((double)trials * p);
    const int64_t first = fs_window_start(mean, bits)[0], centre = fs_to_int(mean)[0];
    double mass[FS_WIDEST_TABLE] = {0}, up = 1, down = 1;
    uint32_t queue[FS_WIDEST_TABLE];
    mass[centre - first] = 1;
    for (int64_t k = centre + 1; k <= trials && k < first + width && up > NEGLIGIBLE; k++)
        mass[k - first] = up *= (double)(trials - k + 1) * p / ((double)k * (1 - p));
    for (int64_t k = centre - 1; k >= first && down > NEGLIGIBLE; k--)
        mass[k - first] = down *= (double)(k + 1) * (1 - p) / ((double)(trials - k) * p);
    fs_alias_build(bits, mass, queue, table);
}

void fs_multinomial_tables(const fs_multinomial *row, bool any_total, uint64_t *tables) {
    const fs_table_plan plan = row->plan;
    const int64_t n = row->n, step = (int64_t)1 << plan.bits;
    for (size_t cell = 0; cell + 1 < row->cells; cell++, tables += plan.per_cell) {
        /* The first cell always has all the trials. */
        const int64_t least = cell == 0 && !any_total ? n : 0;
        const double p = row->share[cell];
        build_narrow(p, least % step, n < step ? n : step - 1, plan.bits, tables);
        for (int64_t k = least / step; plan.wide_bits && k <= n / step; k++)
            build_wide(p, k * step, plan.wide_bits, tables + step * step + (k << plan.wide_bits));
    }
}
