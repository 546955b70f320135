/* Random tables with given margins, cell by cell from hypergeometric laws (Patefield 1981).
 *
 * A permutation is one site of its replicate's stream. The attempt's low 16 bits are the cell, and
 * its high bits count the tries there. */
#include "permute.h"

#include "base/saddle.h"
#include "philox.h"

/* The number of marked items among `taken` from an urn of `marked` and `others`. */
typedef struct {
    fs_real marked, others, taken;
} urn;

typedef struct {
    uint64_t key;
    fs_bits replicate, site;
} stream;

FS_INLINE fs_words words_at(const stream *s, size_t cell, uint64_t attempt) {
    return fs_philox(s->key, s->replicate, s->site, fs_splat_bits(cell | attempt << 16));
}

FS_INLINE fs_real mode_of(urn u) {
    fs_real x = (u.taken + 1.0) * (u.marked + 1.0) / (u.marked + u.others + 2.0);
    fs_real nearest = fs_round(x);
    return nearest - fs_only(nearest > x, fs_splat(1));
}

/* One cell of up to this many registers of permutations is drawn at a time, in short stages whose
 * iterations the processor overlaps. */
enum { TILE = 64 / FS_LANES };

typedef struct {
    size_t count;
    urn urns[TILE];
    fs_real drawn[TILE];
} tile;

FS_INLINE double log_choose(const double *log_factorial, int64_t n, int64_t k) {
    return log_factorial[n] - (log_factorial[k] + log_factorial[n - k]);
}

/* Sets `drawn` to the modes, and finds their probabilities. */
FS_INLINE void at_modes(tile *t, const double *log_factorial, fs_real *mass) {
    int64_t marked[TILE * FS_LANES], others[TILE * FS_LANES], taken[TILE * FS_LANES];
    int64_t mode[TILE * FS_LANES];
    for (size_t r = 0; r < t->count; r++) {
        ((fs_int *)marked)[r] = fs_to_int(t->urns[r].marked);
        ((fs_int *)others)[r] = fs_to_int(t->urns[r].others);
        ((fs_int *)taken)[r] = fs_to_int(t->urns[r].taken);
        ((fs_int *)mode)[r] = fs_to_int(t->drawn[r] = mode_of(t->urns[r]));
    }
    for (size_t k = 0; k < t->count * FS_LANES; k++)
        ((double *)mass)[k] = log_choose(log_factorial, marked[k], mode[k]) +
                              log_choose(log_factorial, others[k], taken[k] - mode[k]) -
                              log_choose(log_factorial, marked[k] + others[k], taken[k]);
    for (size_t r = 0; r < t->count; r++)
        mass[r] = fs_exp_bounded(mass[r]);
}

/* Inversion from the mode outwards, a step to each side in turn. The masses sum to 1 within 1e-11,
 * and a draw beyond their sum gets the mode. Each round passes over a list of the registers that
 * are still open, so no branch waits on a single one. */
static void by_inversion(tile *t, const double *log_factorial, const stream *s, size_t cell) {
    fs_real mass[TILE];
    fs_words words[TILE + FS_ABREAST];
    /* The four cells of the 2 by 2 table at the mode, the masses reached, and what is left. */
    struct {
        fs_real a, b, c, d, up, down, rest;
    } walk[TILE];
    size_t list[TILE], listed = t->count;
    for (size_t r = 0; r < t->count; r += FS_ABREAST)
        fs_philox_abreast(s->key, s->replicate, 0, s->site + r * FS_LANES, FS_LANES,
                          fs_splat_bits(cell), words + r);
    at_modes(t, log_factorial, mass);
    for (size_t r = 0; r < t->count; r++) {
        walk[r].a = t->drawn[r];
        walk[r].b = t->urns[r].marked - walk[r].a;
        walk[r].c = t->urns[r].taken - walk[r].a;
        walk[r].d = t->urns[r].others - walk[r].c;
        walk[r].up = walk[r].down = mass[r];
        walk[r].rest = fs_uniform(words[r].first) - mass[r];
        list[r] = r;
    }
    for (double k = 0; listed; k++) {
        const size_t before = listed;
        listed = 0;
        for (size_t n = 0; n < before; n++) {
            const size_t r = list[n];
            const fs_real a = walk[r].a, b = walk[r].b, c = walk[r].c, d = walk[r].d;
            const fs_real up = walk[r].up *= (b - k) * (c - k) / ((a + (k + 1)) * (d + (k + 1)));
            const fs_real down = walk[r].down *=
                (a - k) * (d - k) / ((b + (k + 1)) * (c + (k + 1)));
            const fs_real after_up = walk[r].rest - up, rest = after_up - down;
            const fs_mask open = rest > 0.0;
            t->drawn[r] += fs_only((walk[r].rest > 0.0) & ~open,
                                   fs_select(after_up > 0.0, fs_splat(-(k + 1)), fs_splat(k + 1)));
            walk[r].rest = rest;
            list[listed] = r;
            listed += fs_any(open & (up + down > 0.0));
        }
    }
}

/* ln P(K = k), but for a constant: the four cells as independent Poisson counts. */
static fs_real log_mass(urn u, const fs_real mean[4], fs_real k) {
    const fs_real cell[4] = {k, u.marked - k, u.taken - k, u.others - (u.taken - k)};
    fs_real sum = {0};
    for (int c = 0; c < 4; c++)
        sum += fs_poisson_log_pmf(cell[c], mean[c]);
    return sum;
}

/* The ratio of uniforms (HRUA; Stadlober 1989), for any size of urn. It is applied to the cell with
 * the smallest mean. */
static fs_real by_rejection(urn whole, const stream *s, size_t cell) {
    const fs_real size = whole.marked + whole.others, kept = size - whole.taken;
    const urn u = {fs_min(whole.marked, whole.others), fs_max(whole.marked, whole.others),
                   fs_min(whole.taken, kept)};
    const fs_real share = u.taken / size, rest = (size - u.taken) / size;
    const fs_real mean[4] = {u.marked * share, u.marked * rest, u.others * share, u.others * rest};
    const fs_real variance = mean[0] * mean[3] / (size - 1.0), most = fs_min(u.marked, u.taken);
    /* 2 sqrt(2 / e) and 3 - 2 sqrt(3 / e). */
    const fs_real width = 1.7155277699214135 * fs_sqrt(variance + 0.5) + 0.8989161620588988;
    fs_mask open = most > 0.0;
    fs_real drawn = {0}, at_mode = log_mass(u, mean, mode_of(u));
    for (uint64_t attempt = 0; fs_any(open); attempt++) {
        fs_words words = words_at(s, cell, attempt);
        fs_real height = fs_uniform(words.first);
        fs_real k = fs_round(mean[0] + width * (fs_uniform(words.second) - 0.5) / height);
        fs_mask found = open & (k >= 0.0) & (k <= most);
        k = fs_only(found, k);
        found &= 2.0 * fs_log_positive(height) <= log_mass(u, mean, k) - at_mode;
        drawn += fs_only(found, k);
        open &= ~found;
    }
    drawn = fs_select(whole.marked > whole.others, u.taken - drawn, drawn);
    return fs_select(whole.taken > kept, whole.marked - drawn, drawn);
}

bool FS_NAME(fs_permute_table)(const fs_permutations *which, int64_t *out, fs_arena *work) {
    const size_t rows = which->rows, columns = which->columns, stride = which->stride;
    const size_t count = which->count;
    double *in_urn = FS_TAKE(work, double, count);
    if (!fs_arena_fits(work))
        return false;
    /* The last row holds what is left in each column, and the last column what is left of a row.
     * Each pass over the permutations is free of dependencies, so its iterations overlap. */
    int64_t *left = out + (rows - 1) * columns * stride, total = 0;
    for (size_t j = 0; j < columns; j++) {
        int64_t sum = 0;
        for (size_t i = 0; i < rows; i++)
            sum += which->counts[(i * columns + j) * which->cell_step];
        for (size_t k = 0; k < count; k += FS_LANES)
            *(fs_int *)(left + j * stride + k) = fs_code(sum);
        total += sum;
    }
    const bool tabled = total <= FS_TABLED_TOTAL;
    for (size_t i = 0; i + 1 < rows; i++) {
        int64_t row_total = 0, *row = out + i * columns * stride;
        int64_t *wanted = row + (columns - 1) * stride;
        for (size_t j = 0; j < columns; j++)
            row_total += which->counts[(i * columns + j) * which->cell_step];
        for (size_t k = 0; k < count; k += FS_LANES) {
            *(fs_int *)(wanted + k) = fs_code(row_total);
            fs_store(in_urn + k, fs_splat((double)total));
        }
        for (size_t j = 0; j + 1 < columns; j++)
            for (size_t k = 0; k < count; k += TILE * FS_LANES) {
                const size_t registers = (count - k + FS_LANES - 1) / FS_LANES;
                stream s = {which->key, fs_splat_bits(which->replicate),
                            which->first + k + fs_lane_index()};
                fs_int *in_column = (fs_int *)(left + j * stride + k),
                       *rest = (fs_int *)(wanted + k);
                fs_real *remaining = (fs_real *)(in_urn + k);
                tile t;
                t.count = registers < TILE ? registers : TILE;
                for (size_t r = 0; r < t.count; r++) {
                    const fs_real marked = fs_to_real(in_column[r]);
                    t.urns[r] = (urn){marked, remaining[r] -= marked, fs_to_real(rest[r])};
                }
                if (tabled)
                    by_inversion(&t, which->log_factorial, &s, i * columns + j);
                for (size_t r = 0; !tabled && r < t.count; r++, s.site += FS_LANES)
                    t.drawn[r] = by_rejection(t.urns[r], &s, i * columns + j);
                for (size_t r = 0; r < t.count; r++) {
                    const fs_int drawn = ((fs_int *)(row + j * stride + k))[r] =
                        fs_to_int(t.drawn[r]);
                    in_column[r] -= drawn;
                    rest[r] -= drawn;
                }
            }
        for (size_t k = 0; k < count; k += FS_LANES)
            *(fs_int *)(left + (columns - 1) * stride + k) -= *(fs_int *)(wanted + k);
        total -= row_total;
    }
    return true;
}
