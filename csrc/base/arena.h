/* The workspace of every kernel.
 *
 * A kernel that needs scratch arrays has `fs_arena *work` as its last argument and returns a bool.
 * It takes all its arrays first, and then asks whether they fitted:
 *
 *     fs_real *score = FS_TAKE(work, fs_real, n), *information = FS_TAKE(work, fs_real, n * n);
 *     if (!fs_arena_fits(work))
 *         return false;
 *
 * After false, which leaves the outputs untouched, the caller grows the arena and calls again. So
 * the layout itself measures the workspace, and no formula for its size can fall out of step. */
#ifndef FS_ARENA_H
#define FS_ARENA_H

#include <stdbool.h>
#include <stddef.h>

/* Under AddressSanitizer a poisoned gap follows each array, so that an overrun is reported. */
#ifdef __has_feature
#if __has_feature(address_sanitizer)
#define FS_ADDRESS_SANITIZER
#endif
#endif
#if defined(FS_ADDRESS_SANITIZER) || defined(__SANITIZE_ADDRESS__)
#include <sanitizer/asan_interface.h>
#define FS_ARENA_GAP 64
#else
#define ASAN_POISON_MEMORY_REGION(start, bytes) ((void)0)
#define ASAN_UNPOISON_MEMORY_REGION(start, bytes) ((void)0)
#define FS_ARENA_GAP 0
#endif

/* An arena of all zeros is empty. */
typedef struct {
    /* The allocation, and the first 64-byte boundary in it. */
    char *block, *base;
    /* Bytes: those from `base` on, those taken so far, and those that the last layout took. */
    size_t size, used, needed;
} fs_arena;

/* Returns uninitialised memory, or NULL if the arena is too small. It starts on a 64-byte boundary
 * and runs on to the next one, so the last register of an array is whole on every path. */
static inline void *fs_arena_take(fs_arena *arena, size_t bytes) {
    const size_t start = arena->used, padded = (bytes + 63) / 64 * 64;
    arena->used += padded + FS_ARENA_GAP;
    if (!arena->base || arena->used > arena->size)
        return NULL;
    ASAN_UNPOISON_MEMORY_REGION(arena->base + start, padded);
    return arena->base + start;
}

#define FS_TAKE(arena, type, count) ((type *)fs_arena_take(arena, (count) * sizeof(type)))

/* Ends a layout, and returns whether all its arrays fitted. The next layout reuses their memory. */
static inline bool fs_arena_fits(fs_arena *arena) {
    arena->needed = arena->used;
    arena->used = 0;
    return arena->base && arena->needed <= arena->size;
}

/* Replaces the memory by enough for the last layout. Returns false if that cannot be allocated. */
bool fs_arena_grow(fs_arena *arena);

void fs_arena_free(fs_arena *arena);

#endif
