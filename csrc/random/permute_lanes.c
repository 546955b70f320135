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

FS_INLINE fs_real look_up(const double *table, fs_real k) {
    return (fs_real)fs_gather((const uint64_t *)table, (fs_bits)fs_to_int(k));
}

FS_INLINE fs_real log_choose(const double *log_factorial, fs_real n, fs_real k) {
    return look_up(log_factorial, n) - (look_up(log_factorial, k) + look_up(log_factorial, n - k));
}

/* Inversion from the mode outwards, a step to each side in turn. The masses sum to 1 within 1e-11,
 * and a draw beyond their sum gets the mode. */
FS_INLINE fs_real by_inversion(urn u, const double *log_factorial, fs_real uniform) {
    const fs_real mode = mode_of(u);
    fs_real up = fs_exp_bounded(log_choose(log_factorial, u.marked, mode) +
                                log_choose(log_factorial, u.others, u.taken - mode) -
                                log_choose(log_factorial, u.marked + u.others, u.taken));
    /* The four cells of the 2 by 2 table at the mode. */
    const fs_real a = mode, b = u.marked - mode, c = u.taken - mode, d = u.others - c;
    fs_real down = up, offset = {0}, rest = uniform - up;
    fs_mask open = rest > 0.0;
    for (double k = 0; fs_any(open); k++) {
        up *= (b - k) * (c - k) / ((a + (k + 1)) * (d + (k + 1)));
        down *= (a - k) * (d - k) / ((b + (k + 1)) * (c + (k + 1)));
        fs_real after_up = rest - up;
        rest = after_up - down;
        offset += fs_only(open & (rest <= 0.0),
                          fs_select(after_up <= 0.0, fs_splat(k + 1), fs_splat(-(k + 1))));
        open &= (rest > 0.0) & (up + down > 0.0);
    }
    return mode + offset;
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
            for (size_t k = 0; k < count; k += FS_LANES) {
                const stream s = {which->key, fs_splat_bits(which->replicate),
                                  which->first + k + fs_lane_index()};
                fs_int *in_column = (fs_int *)(left + j * stride + k);
                urn u = {.marked = fs_to_real(*in_column),
                         .taken = fs_to_real(*(fs_int *)(wanted + k))};
                fs_store(in_urn + k, u.others = fs_load(in_urn + k) - u.marked);
                const size_t cell = i * columns + j;
                fs_int drawn =
                    fs_to_int(tabled ? by_inversion(u, which->log_factorial,
                                                    fs_uniform(words_at(&s, cell, 0).first))
                                     : by_rejection(u, &s, cell));
                *(fs_int *)(row + j * stride + k) = drawn;
                *in_column -= drawn;
                *(fs_int *)(wanted + k) -= drawn;
            }
        for (size_t k = 0; k < count; k += FS_LANES)
            *(fs_int *)(left + (columns - 1) * stride + k) -= *(fs_int *)(wanted + k);
        total -= row_total;
    }
    return true;
}
