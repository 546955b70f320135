#include "alias.h"

void fs_alias_build(int bits, double *mass, uint32_t *queue, uint64_t *table) {
    const uint32_t size = (uint32_t)1 << bits;
    uint32_t heaviest = 0, light = 0, heavy = size;
    double total = 0;
    for (uint32_t k = 0; k < size; k++) {
        total += mass[k];
        if (mass[k] > mass[heaviest])
            heaviest = k;
    }
    /* Light outcomes stack up from the front of the queue, heavy ones from its back. */
    const double scale = size / total;
    for (uint32_t k = 0; k < size; k++) {
        mass[k] *= scale;
        queue[mass[k] < 1 ? light++ : --heavy] = k;
    }
    while (light > 0) {
        /* Rounding can use up the heavy outcomes first; the heaviest takes what is left over. */
        uint32_t k = queue[--light], donor = heavy < size ? queue[heavy] : heaviest;
        table[k] = ((uint64_t)(mass[k] * 0x1p63) << 1 & ~(uint64_t)(size - 1)) | donor;
        if (heavy < size) {
            mass[donor] = (mass[donor] + mass[k]) - 1;
            if (mass[donor] < 1) {
                heavy++;
                queue[light++] = donor;
            }
        }
    }
    for (; heavy < size; heavy++)
        table[queue[heavy]] = queue[heavy];
}
