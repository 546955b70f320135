/* Alias tables (Walker 1977; Vose 1991): a draw from a fixed distribution in one look-up.
 *
 * A table has 2^bits entries, with 1 <= bits <= 16. A word's top `bits` bits pick an entry. The
 * entry holds a threshold in its high bits and another outcome, its alias, in its low `bits` bits.
 * Each outcome's probability is right to 2^(bits - 64) before rounding of the input. */
#ifndef FS_ALIAS_H
#define FS_ALIAS_H

#include "base/lanes.h"

/* Fills table[2^bits] from mass[2^bits], which need not sum to 1 and is overwritten.
 * `queue` is scratch for 2^bits values. An outcome of no mass is never drawn. */
void fs_alias_build(int bits, double *mass, uint32_t *queue, uint64_t *table);

/* One outcome per lane, from the table that starts at tables[start]. */
FS_INLINE fs_bits fs_alias_draw(const uint64_t *tables, fs_bits start, int bits, fs_bits word) {
    const uint64_t low = ((uint64_t)1 << bits) - 1;
    fs_bits index = word >> (64 - bits), entry = fs_gather(tables, start + index);
    fs_mask own = ((word << bits) | low) < entry;
    return (fs_bits)fs_select_int(own, (fs_int)index, (fs_int)(entry & low));
}

/* The first outcome of a table that covers the 2^bits counts around a mean. */
FS_INLINE fs_int fs_window_start(fs_real mean, int bits) {
    return fs_to_int(fs_max(fs_round(mean) - (double)(1 << (bits - 1)), fs_splat(0)));
}

#endif
