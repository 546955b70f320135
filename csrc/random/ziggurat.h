/* Normal draws by the ziggurat (Marsaglia and Tsang 2000): one word and no logarithm for all but
 * one draw in 230. A meta-analysis spends most of its time on these. */
#ifndef FS_ZIGGURAT_H
#define FS_ZIGGURAT_H

#define FS_ZIGGURAT_LAYERS 1024

/* Layer i reaches from 0 to edge[i], and from height[i] to height[i + 1] of exp(-x^2 / 2). All have
 * one area. Layer 0 has the tail in place of its part beyond edge[1]. */
typedef struct {
    double edge[FS_ZIGGURAT_LAYERS + 1], height[FS_ZIGGURAT_LAYERS + 1];
} fs_ziggurat;

void fs_ziggurat_build(fs_ziggurat *table);

#endif
