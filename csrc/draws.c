#include "draws.h"

#include "alias.h"

void fs_multinomial_tables(int64_t n, size_t cells, const double *share, int bits,
                           uint64_t *tables) {
    const size_t width = (size_t)1 << bits;
    double pmf[256], mass[256];
    uint32_t queue[256];
    for (size_t cell = 0; cell + 1 < cells; cell++) {
        const double p = share[cell], q = 1 - p;
        memset(pmf, 0, sizeof pmf);
        pmf[0] = 1;
        for (int64_t trials = 0; trials <= n; trials++, tables += width) {
            /* Pascal's rule adds only positive terms. Masses that no 64-bit draw could see are
             * zeroed before they turn subnormal, which is slow. */
            for (int64_t k = trials; trials > 0 && k >= 0; k--) {
                double next = q * pmf[k] + (k > 0 ? p * pmf[k - 1] : 0);
                pmf[k] = next < 1e-40 ? 0 : next;
            }
            /* The first cell always has all n trials. */
            if (cell > 0 || trials == n) {
                memcpy(mass, pmf, width * sizeof *mass);
                fs_alias_build(bits, mass, queue, tables);
            }
        }
    }
}
