/* The tables in which the rule for zeros makes an association of its own. */
#include "tables.h"

/* By how much a constant must exceed what independence expects of its cell. */
#define FAR 5.0

bool FS_NAME(fs_find_swamped)(const fs_tables *tables, const fs_ratios *ratios, uint8_t *swamped,
                              fs_arena *work) {
    const fs_tables from = *tables;
    const double constant = ratios->zero + ratios->added;
    fs_real *total = FS_TAKE(work, fs_real, from.rows);
    if (!fs_arena_fits(work))
        return false;
    for (size_t at = 0; at < from.count; at += FS_LANES) {
        fs_real grand = {0}, least = fs_splat(FS_INFINITY);
        fs_mask found = {0};
        for (size_t i = 0, k = 0; i < from.rows; i++) {
            fs_real sum = {0};
            for (size_t j = 0; j < from.columns; j++, k++)
                sum += fs_ruled_cell(ratios, fs_load_cell(&from, k, at));
            grand += total[i] = sum;
            least = fs_min(least, sum);
        }
        /* A column holds at least the constant, so only a small row can expect far less. */
        for (size_t j = 0; j < from.columns && fs_any(grand > FAR * least); j++) {
            fs_real column = {0}, row = fs_splat(FS_INFINITY);
            for (size_t i = 0; i < from.rows; i++) {
                const fs_real count = fs_load_cell(&from, i * from.columns + j, at);
                column += fs_ruled_cell(ratios, count);
                row = fs_select(count == 0.0, fs_min(row, total[i]), row);
            }
            found |= constant * grand > FAR * row * column;
        }
        fs_store_bytes(swamped + at, from.count - at, found & 1);
    }
    return true;
}
