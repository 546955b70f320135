/* Arithmetic that carries first and second derivatives in a baseline's three parameters. For
 * *_lanes.c files. */
#ifndef FS_PARAMETRIC_JET_H
#define FS_PARAMETRIC_JET_H

#include "base/elementary.h"
#include "common.h"

/* A value, its three first derivatives, and the packed second ones. */
typedef struct {
    fs_real d[FS_MOMENTS(3)];
} jet;

#define EACH_TERM(i) _Pragma("GCC unroll 10") for (size_t i = 0; i < FS_MOMENTS(3); i++)
#define EACH_PAIR(a, c)                                                                            \
    _Pragma("GCC unroll 3") for (size_t a = 0; a < 3; a++)                                         \
        _Pragma("GCC unroll 3") for (size_t c = 0; c <= a; c++)
#define SECOND(a, c) (4 + FS_TRIANGLE(a) + (c))

FS_INLINE jet parameter(const double *theta, size_t a, double sign) {
    jet x = {{fs_splat(sign * theta[a])}};
    x.d[1 + a] = fs_splat(sign);
    return x;
}

FS_INLINE jet plus(jet x, jet y) {
    EACH_TERM(i) x.d[i] += y.d[i];
    return x;
}

FS_INLINE jet minus(jet x, jet y) {
    EACH_TERM(i) x.d[i] -= y.d[i];
    return x;
}

FS_INLINE jet scaled(jet x, fs_real factor) {
    EACH_TERM(i) x.d[i] *= factor;
    return x;
}

FS_INLINE jet either(fs_mask first, jet x, jet y) {
    EACH_TERM(i) x.d[i] = fs_select(first, x.d[i], y.d[i]);
    return x;
}

FS_INLINE jet times(jet x, jet y) {
    jet z = plus(scaled(x, y.d[0]), scaled(y, x.d[0]));
    z.d[0] = x.d[0] * y.d[0];
    EACH_PAIR(a, c) z.d[SECOND(a, c)] += x.d[1 + a] * y.d[1 + c] + x.d[1 + c] * y.d[1 + a];
    return z;
}

/* f(x), given f and its two derivatives there. */
FS_INLINE jet through(jet x, const fs_real f[3]) {
    jet z = scaled(x, f[1]);
    z.d[0] = f[0];
    EACH_PAIR(a, c) z.d[SECOND(a, c)] += f[2] * x.d[1 + a] * x.d[1 + c];
    return z;
}

static inline jet inverse(jet x) {
    const fs_real r = 1.0 / x.d[0];
    return through(scaled(x, r), (fs_real[]){r, -r, 2.0 * r});
}

FS_INLINE jet logarithm(jet x) {
    return through(scaled(x, 1.0 / x.d[0]), (fs_real[]){fs_log(x.d[0]), fs_splat(1), fs_splat(-1)});
}

static inline jet exponential(jet x) {
    const fs_real e = fs_exp(x.d[0]);
    return through(x, (fs_real[]){e, e, e});
}

#endif
