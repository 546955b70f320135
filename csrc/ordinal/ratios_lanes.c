/* The sample log odds ratios and their covariance by the delta method. */
#include "base/elementary.h"
#include "wls.h"

/* ln(ad / bc), or NaN where one of them is zero. */
FS_INLINE fs_real log_ratio(fs_wls *w, fs_real ad, fs_real bc) {
    fs_mask defined = (ad > 0.0) & (bc > 0.0);
    w->status |= ~defined & FS_ZERO_CELL;
    return fs_select(defined, fs_log_positive(ad / bc), fs_splat(FS_NAN));
}

static void local_ratios(fs_wls *w) {
    const size_t rows = w->rows, columns = w->columns;
    fs_real *inverse = w->by_cell;
    for (size_t k = 0; k < rows * columns; k++)
        inverse[k] = 1.0 / w->cell[k];
    for (size_t i = 0, cut = 0; i + 1 < rows; i++)
        for (size_t j = 0; j + 1 < columns; j++, cut++) {
            const fs_real *n = w->cell + i * columns + j, *v = inverse + i * columns + j;
            w->ratio[cut] = log_ratio(w, n[0] * n[columns + 1], n[1] * n[columns]);
            w->variance[cut] = (v[0] + v[1]) + (v[columns] + v[columns + 1]);
        }
}

/* Each quadrant is a sum of its own, never a difference, so a small one keeps its digits. */
static void cumulative_ratios(fs_wls *w) {
    const size_t rows = w->rows, columns = w->columns, across = columns - 1;
    const bool multinomial = w->ratios.multinomial;
    fs_real *left = w->left, *right = w->right, *per_total = w->cumulative.per_total;
    fs_real *weight = w->cumulative.weight, *below = w->cumulative.below;
    for (size_t i = 0; i < rows; i++) {
        const fs_real *cell = w->cell + i * columns;
        fs_real from_left = {0}, from_right = {0};
        fs_real scale = per_total[i] = fs_only(w->total[i] > 0.0, 1.0 / w->total[i]);
        weight[i] = fs_select(fs_code(-(int)multinomial), w->total[i], fs_splat(1));
        for (size_t j = 0; j < across; j++) {
            left[i * across + j] = (from_left += cell[j]) * scale;
            right[i * across + across - 1 - j] = (from_right += cell[across - j]) * scale;
        }
    }
    for (size_t j = 0; j < across; j++) {
        fs_real a = {0}, b = {0}, c = {0}, d = {0}, upper = {0}, lower = {0};
        for (size_t i = rows - 1; i > 0; i--) {
            fs_real l = left[i * across + j], r = right[i * across + j];
            below[3 * i] = c += l * weight[i];
            below[3 * i + 1] = d += r * weight[i];
            below[3 * i + 2] = lower += l * r * per_total[i];
        }
        for (size_t i = 0; i + 1 < rows; i++) {
            const size_t cut = i * across + j;
            fs_real l = left[cut], r = right[cut], *v = w->inverse + 4 * cut;
            a += l * weight[i];
            b += r * weight[i];
            upper += l * r * per_total[i];
            c = below[3 * i + 3], d = below[3 * i + 4], lower = below[3 * i + 5];
            fs_real per_ab = 1.0 / (a * b), per_cd = 1.0 / (c * d);
            v[0] = b * per_ab, v[1] = a * per_ab, v[2] = d * per_cd, v[3] = c * per_cd;
            fs_real up = v[0] + v[1], down = v[2] + v[3];
            w->ratio[cut] = log_ratio(w, a * d, b * c);
            w->variance[cut] = multinomial ? up + down : up * up * upper + down * down * lower;
        }
    }
}

/* Local-cumulative and continuation ratios: differences of the logits of neighbouring rows. */
static void logit_ratios(fs_wls *w) {
    const size_t columns = w->columns, across = columns - 1;
    const bool pooled = w->ratios.kind == FS_LOCAL_CUMULATIVE;
    fs_real *left = w->left, *right = w->right, *variance = w->inverse;
    for (size_t i = 0; i < w->rows; i++) {
        const fs_real *cell = w->cell + i * columns;
        fs_real from_left = {0}, from_right = {0};
        for (size_t j = 0; j < across; j++) {
            left[i * across + j] = pooled ? from_left += cell[j] : cell[j];
            right[i * across + across - 1 - j] = from_right += cell[across - j];
        }
    }
    for (size_t k = 0; k < w->rows * across; k++) {
        const fs_real product = left[k] * right[k], sum = left[k] + right[k];
        const fs_real per_both = 1.0 / (product * sum);
        variance[k] = sum * sum * per_both;
        w->logits.weight[k] = product * product * per_both;
    }
    for (size_t cut = 0; cut < w->cuts; cut++) {
        w->ratio[cut] =
            log_ratio(w, left[cut] * right[cut + across], right[cut] * left[cut + across]);
        w->variance[cut] = variance[cut] + variance[cut + across];
    }
}

void FS_NAME(fs_wls_sample)(fs_wls *w, const fs_tables *tables, size_t first) {
    const fs_tables from = *tables;
    const fs_ratios rule = w->ratios;
    fs_real least = fs_splat(FS_INFINITY), grand = {0}, *cell = w->cell;
    fs_mask any_zero = {0}, empty_row = {0};
    for (size_t i = 0, k = 0; i < from.rows; i++) {
        fs_real total = {0};
        for (size_t j = 0; j < from.columns; j++, k++) {
            fs_real count = fs_load_cell(&from, k, first);
            any_zero |= count == 0.0;
            total += cell[k] = count = fs_ruled_cell(&rule, count);
            least = fs_min(least, count);
        }
        grand += w->total[i] = total;
        empty_row |= total == 0.0;
    }
    w->corrected = (any_zero & (fs_splat(rule.zero) > 0.0)) | (fs_splat(rule.added) > 0.0);
    w->lopsided = grand > FS_LOPSIDED * least;
    w->status = fs_code(FS_OK);
    (rule.kind == FS_LOCAL        ? local_ratios
     : rule.kind == FS_CUMULATIVE ? cumulative_ratios
                                  : logit_ratios)(w);
    if (!w->ratios.multinomial)
        w->status = fs_select_int(empty_row, fs_code(FS_EMPTY_CATEGORY), w->status);
}

/* Two local ratios covary through the cells that they share, under either sampling. */
static fs_real local_covariance(const fs_wls *w, size_t i, size_t j, size_t k, size_t l) {
    fs_real sum = {0};
    for (size_t row = k; row <= i + 1; row++)
        for (size_t column = j > l ? j : l; column <= (j < l ? j : l) + 1; column++)
            sum += 1.0 / w->cell[row * w->columns + column];
    return sum * ((i + j + k + l) % 2 ? -1.0 : 1.0);
}

/* Within a row, the gradient of a cumulative ratio has one value on each side of its cut. Their
 * difference multiplies the variance within the row. Under multinomial sampling the row's total
 * varies too, and their mean multiplies that variance. */
static fs_real cumulative_covariance(const fs_wls *w, size_t i, size_t j, size_t k, size_t l) {
    const size_t across = w->columns - 1;
    fs_real sum = {0};
    for (size_t row = 0; row < w->rows; row++) {
        const fs_real *left = w->left + row * across, *right = w->right + row * across;
        const fs_real *g = w->inverse + 4 * (i * across + j) + 2 * (row > i);
        const fs_real *h = w->inverse + 4 * (k * across + l) + 2 * (row > k);
        fs_real part = (g[0] + g[1]) * (h[0] + h[1]) * left[j < l ? j : l] * right[j < l ? l : j];
        if (w->ratios.multinomial)
            part = w->total[row] *
                   (part + (g[0] * left[j] - g[1] * right[j]) * (h[0] * left[l] - h[1] * right[l]));
        else
            part /= w->total[row];
        sum += part * ((row > i) == (row > k) ? 1.0 : -1.0);
    }
    return sum;
}

/* Such ratios covary through the rows that they share. Within a row, continuation logits do not. */
static fs_real logit_covariance(const fs_wls *w, size_t i, size_t j, size_t k, size_t l) {
    const size_t across = w->columns - 1;
    fs_real sum = {0};
    for (size_t row = k; row <= i + 1; row++)
        if (j == l)
            sum += w->inverse[row * across + j];
        else if (w->ratios.kind == FS_LOCAL_CUMULATIVE)
            sum += w->total[row] / (w->left[row * across + (j < l ? l : j)] *
                                    w->right[row * across + (j < l ? j : l)]);
    return i == k ? sum : -sum;
}

void FS_NAME(fs_wls_covariance)(const fs_wls *w, fs_real *covariance) {
    const size_t across = w->columns - 1;
    for (size_t later = 0; later < w->cuts; later++)
        for (size_t cut = 0; cut <= later; cut++)
            covariance[later * w->cuts + cut] =
                (w->ratios.kind == FS_LOCAL        ? local_covariance
                 : w->ratios.kind == FS_CUMULATIVE ? cumulative_covariance
                                                   : logit_covariance)(
                    w, cut / across, cut % across, later / across, later % across);
}
