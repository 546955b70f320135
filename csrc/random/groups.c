#include "groups.h"

#include "alias.h"

/* The urn's weights for category k and for all those after it. */
static void urn_weights(const fs_group *group, size_t k, double *own, double *later) {
    double tail = 0;
    for (size_t m = group->categories - 1; m > k; m--)
        tail += group->p[m];
    *own = (1 - group->phi) * group->p[k];
    *later = (1 - group->phi) * tail;
}

/* Each member joins the category with the urn's probability, given those placed before it. */
static void place_member(int64_t placed, double own, double later, double phi, double *pmf) {
    const double total = own + later + (double)placed * phi;
    for (int64_t y = placed + 1; y >= 0; y--) {
        const double stays = y <= placed ? pmf[y] * (later + (double)(placed - y) * phi) : 0;
        const double joins = y > 0 ? pmf[y - 1] * (own + (double)(y - 1) * phi) : 0;
        /* Masses that no 64-bit draw could see are zeroed before they turn subnormal. */
        const double mass = (stays + joins) / total;
        pmf[y] = mass < 1e-40 ? 0 : mass;
    }
}

void fs_group_tables(const fs_group *group, uint64_t *tables) {
    const size_t width = (size_t)1 << group->bits;
    double pmf[256], mass[256], own, later;
    uint32_t queue[256];
    for (size_t k = 0; k + 1 < group->categories; k++) {
        urn_weights(group, k, &own, &later);
        memset(pmf, 0, sizeof pmf);
        pmf[0] = 1;
        for (int64_t members = 0; members <= group->largest; members++, tables += width) {
            if (members > 0 && own > 0)
                place_member(members - 1, own, later, group->phi, pmf);
            memcpy(mass, pmf, width * sizeof *mass);
            fs_alias_build(group->bits, mass, queue, tables);
        }
    }
}
