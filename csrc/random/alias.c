#include "alias.h"

static uint64_t entry(double share, uint32_t alias, uint32_t size) {
    return ((uint64_t)(int64_t)(share * 0x1p63) << 1 & ~(uint64_t)(size - 1)) | alias;
}

void fs_alias_build(int bits, double *mass, uint32_t *queue, uint64_t *table) {
    const uint32_t size = (uint32_t)1 << bits;
    uint32_t heaviest = 0, light = 0, heavy = size;
    double total = 0, largest = mass[0];
    for (uint32_t k = 0; k < size; k++) {
        total += mass[k];
        if (mass[k] > largest)
            largest = mass[heaviest = k];
    }
    /* Light outcomes stack up from the front of the queue, heavy ones from its back. */
    const double scale = size / total;
    for (uint32_t k = 0; k < size; k++) {
        mass[k] *= scale;
        queue[mass[k] < 1 ? light++ : --heavy] = k;
    }
    /* Each heavy outcome in turn fills up light ones, until it is light itself. */
    for (; light > 0 && heavy < size; heavy++) {
        const uint32_t donor = queue[heavy];
        double rest = mass[donor];
        while (light > 0 && rest >= 1) {
            const uint32_t k = queue[--light];
            table[k] = entry(mass[k], donor, size);
            rest = (rest + mass[k]) - 1;
        }
        if (rest >= 1)
            break;
        mass[donor] = rest;
        queue[light++] = donor;
    }
    /* Rounding can use up the heavy outcomes first; the heaviest takes what is left over. */
    while (light > 0) {
        const uint32_t k = queue[--light];
        table[k] = entry(mass[k], heaviest, size);
    }
    for (; heavy < size; heavy++)
        table[queue[heavy]] = queue[heavy];
}
