/* The names of the links between K - 1 predictors and the probabilities of K categories. */
#ifndef FS_LINK_KIND_H
#define FS_LINK_KIND_H

/* With S_k = p_k + ... + p_(K-1), FS_LOG_LOG has S_k = exp(-exp(-predictor)). The last two need K =
 * 2, and FS_COMPLEMENTARY_LOG_LOG has p_1 = 1 - exp(-exp(predictor)). */
typedef enum {
    FS_BASELINE_LOGIT,
    FS_CUMULATIVE_LOGIT,
    FS_ADJACENT_LOGIT,
    FS_CONTINUATION_LOGIT,
    FS_LOG_LOG,
    FS_PROBIT,
    FS_COMPLEMENTARY_LOG_LOG
} fs_link;

#endif
