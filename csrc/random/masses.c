/* Tables of factorials and probabilities, with the same bits on every CPU. */
#include "base/saddle.h"
#include "enumerate.h"
#include "permute.h"

void fs_log_factorials(size_t count, double *out) {
    for (size_t k = 0; k < count; k += FS_LANES) {
        fs_real at = fs_to_real((fs_int)(k + fs_lane_index()));
        fs_real value =
            (at + 0.5) * fs_log_positive(at) - at + (0.9189385332046728 + fs_stirling_error(at));
        fs_store_part(out + k, count - k, fs_select(at < 2.0, fs_splat(0), value));
    }
}

void fs_poisson_masses(double mean, double first, size_t count, double *out) {
    for (size_t k = 0; k < count; k += FS_LANES) {
        fs_real at = first + fs_to_real((fs_int)(k + fs_lane_index()));
        fs_store_part(out + k, count - k, fs_exp(fs_poisson_log_pmf(at, fs_splat(mean))));
    }
}
