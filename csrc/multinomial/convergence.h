/* When Newton's method has taken its last step. */
#ifndef FS_CONVERGENCE_H
#define FS_CONVERGENCE_H

#include "base/lanes.h"

/* The step that follows a decrement below this leaves an error of about as many standard errors. */
#define FS_LEAST_DECREMENT 1e-10

/* Each decrement is about a constant times the square of the one before. This tells where the last
 * two, if they are small, put the next so low that it would leave less than 1e-9 standard errors.
 */
FS_INLINE fs_mask fs_foresees_end(fs_real decrement, fs_real previous) {
    return (decrement < 1e-7) & (previous < 0.1) &
           (decrement * decrement * decrement < 1e-18 * previous * previous);
}

#endif
