/* Why a replicate has no result. The same codes as Status in fastsim/core/status.py. */
#ifndef FS_STATUS_H
#define FS_STATUS_H

enum {
    FS_OK = 0,
    FS_GENERATION_FAILED = 1,
    FS_EXCEPTION = 2,
    FS_NON_FINITE = 3,
    FS_INVALID_P_VALUE = 4,
    FS_NOT_CONVERGED = 5,
    FS_SINGULAR = 6,
    FS_INFINITE_ESTIMATE = 7,
    FS_BOUNDARY = 8,
    FS_SEPARATION = 9,
    FS_EMPTY_CATEGORY = 10,
    FS_CROSSING = 11,
    FS_COLLINEAR = 12,
    FS_NO_EVENTS = 13,
    FS_MONOTONE_LIKELIHOOD = 14,
    FS_ZERO_CELL = 15,
    FS_UNIDENTIFIED = 16,
    FS_NO_VARIATION = 17,
    FS_TIME_LIMIT = 18,
    FS_CRASH = 19
};

#endif
