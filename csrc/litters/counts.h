/* The counts of units, such as litters, in many data sets. */
#ifndef FS_LITTER_COUNTS_H
#define FS_LITTER_COUNTS_H

#include <stddef.h>
#include <stdint.h>

/* values[replicate, unit, category], with these steps between neighbours. Each is below 2^51. */
typedef struct {
    const int64_t *values;
    size_t replicates, units, categories;
    ptrdiff_t replicate_step, unit_step, category_step;
} fs_unit_counts;

#endif
