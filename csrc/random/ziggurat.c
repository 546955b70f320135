#include "ziggurat.h"

#include "base/elementary.h"

/* Where the tail starts, and a layer's area: the pair for which the top layer ends at height 1. */
#define TAIL 4.038849846109504
#define AREA 0.001226324646353088

void fs_ziggurat_build(fs_ziggurat *table) {
    double *edge = table->edge, *height = table->height;
    height[0] = 0;
    height[1] = fs_scalar_exp(-0.5 * TAIL * TAIL);
    edge[0] = AREA / height[1];
    edge[1] = TAIL;
    for (int i = 2; i < FS_ZIGGURAT_LAYERS; i++) {
        height[i] = height[i - 1] + AREA / edge[i - 1];
        edge[i] = __builtin_sqrt(-2 * fs_scalar_log(height[i]));
    }
    height[FS_ZIGGURAT_LAYERS] = 1;
    edge[FS_ZIGGURAT_LAYERS] = 0;
}
