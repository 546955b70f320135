#include "apply.h"

#include "elementary.h"

static fs_real evaluate(fs_function function, fs_real x) {
    fs_real sine, cosine;
    switch (function) {
    case FS_LOG:
        return fs_log(x);
    case FS_LOG1P:
        return fs_log1p(x);
    case FS_EXP:
        return fs_exp(x);
    case FS_EXPM1:
        return fs_expm1(x);
    case FS_NORMAL_CDF:
        return fs_normal_cdf(x);
    default:
        fs_sincos_turns(x, &sine, &cosine);
        return function == FS_SIN ? sine : cosine;
    }
}

void FS_NAME(fs_apply)(fs_function function, size_t n, const double *x, double *out) {
    for (size_t i = 0; i < n; i += FS_LANES)
        fs_store_part(out + i, n - i, evaluate(function, fs_load_part(x + i, n - i, 1)));
}
