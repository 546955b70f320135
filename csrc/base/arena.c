#define _DEFAULT_SOURCE
#include "arena.h"

#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>

/* Large fits spend less time on page faults with huge pages. NumPy asks for them from this size. */
#define HUGE_PAGES_FROM ((size_t)1 << 22)

static char *round_up(char *address, size_t boundary) {
    return address + -(uintptr_t)address % boundary;
}

bool fs_arena_grow(fs_arena *arena) {
    const size_t size = arena->needed;
    fs_arena_free(arena);
    char *block = malloc(size + 64);
    if (!block)
        return false;
#ifdef MADV_HUGEPAGE
    if (size >= HUGE_PAGES_FROM)
        madvise(round_up(block, 4096), size - 4096, MADV_HUGEPAGE);
#endif
    ASAN_POISON_MEMORY_REGION(block, size + 64);
    *arena = (fs_arena){.block = block, .base = round_up(block, 64), .size = size};
    return true;
}

void fs_arena_free(fs_arena *arena) {
    free(arena->block);
    *arena = (fs_arena){0};
}
