"""Meta-analysis. Effects and variances are (replicates, studies), in any memory order."""

from libc.stddef cimport ptrdiff_t
from libc.stdint cimport uint8_t, uint32_t, uint64_t

from fastsim._kernels.simd cimport Workspace, current_path, fs_arena, fs_path

import numpy as np

from fastsim._kernels.simd import lane_rows


cdef extern from "meta/meta.h" nogil:
    const double FS_META_LARGEST_EFFECT, FS_META_SMALLEST_VARIANCE, FS_META_LARGEST_VARIANCE

    ctypedef struct fs_meta_matrix:
        const double *values
        ptrdiff_t replicate_step, study_step

    ctypedef struct fs_meta_data:
        size_t count, k
        fs_meta_matrix effect, variance

    ctypedef enum fs_meta_estimator:
        FS_META_GIVEN

    ctypedef struct fs_meta_pooled:
        double *tau2
        double *estimate
        double *se
        double *q
        double *c
        uint8_t *status

    ctypedef struct fs_meta_regressed:
        double *tau2
        double *q
        double *wald
        double *fixed_q
        double *c
        double *coefficients
        double *covariance
        size_t stride
        uint8_t *status

    ctypedef struct fs_meta_design:
        size_t p, tested
        const fs_meta_matrix *columns

    ctypedef struct fs_meta_tables:
        size_t count, k
        fs_meta_matrix events1, n1, events2, n2

    ctypedef enum fs_meta_measure:
        FS_META_PETO

    ctypedef struct fs_meta_common:
        double *estimate
        double *se
        double *q
        double *informative
        uint8_t *status

    void fs_meta_table_effects(
        fs_path, const fs_meta_tables *, fs_meta_measure, size_t, double *, double *
    )
    void fs_meta_pool_tables(
        fs_path, const fs_meta_tables *, fs_meta_measure, const fs_meta_common *
    )
    bint fs_meta_regress(
        fs_path, const fs_meta_data *, const fs_meta_design *, fs_meta_estimator, double,
        const fs_meta_regressed *, fs_arena *,
    )
    bint fs_meta_pool(
        fs_path, const fs_meta_data *, fs_meta_estimator, double, const fs_meta_pooled *,
        fs_arena *,
    )
    bint fs_meta_egger(fs_path, const fs_meta_data *, double *, double *, uint8_t *, fs_arena *)


cdef extern from "random/studies.h" nogil:
    ctypedef struct fs_replicates:
        uint64_t key, first
        size_t count, stride

    ctypedef struct fs_ziggurat:
        pass

    void fs_ziggurat_build(fs_ziggurat *)
    void fs_meta_draw_normal(
        fs_path, const fs_ziggurat *, const fs_replicates *, uint32_t, size_t, const double *,
        const double *, double *,
    )
    void fs_meta_draw_sd(fs_path, const fs_replicates *, uint32_t, size_t, const double *, double *)
    void fs_meta_draw_events(
        fs_path, const fs_replicates *, uint32_t, size_t, const double *, const double *,
        const double *, double *,
    )
    void fs_meta_draw_at_risks(
        fs_path, const fs_replicates *, uint32_t, size_t, const double *, double *
    )


_ESTIMATORS = "fixed", "given", "moments", "root", "reml"
_MEASURES = "lor", "lrr", "rd", "peto"
LARGEST_EFFECT = FS_META_LARGEST_EFFECT
SMALLEST_VARIANCE = FS_META_SMALLEST_VARIANCE
LARGEST_VARIANCE = FS_META_LARGEST_VARIANCE

cdef fs_ziggurat ziggurat
fs_ziggurat_build(&ziggurat)


cdef fs_meta_matrix matrix_of(const double[:, :] values) except *:
    if values.strides[0] % 8 or values.strides[1] % 8:
        raise ValueError("the values must be aligned")
    return fs_meta_matrix(&values[0, 0], values.strides[0] // 8, values.strides[1] // 8)


cdef fs_meta_data data_of(const double[:, :] effect, const double[:, :] variance) except *:
    cdef Py_ssize_t count = effect.shape[0], k = effect.shape[1]
    if variance.shape[0] != count or variance.shape[1] != k or count == 0 or k == 0:
        raise ValueError("need one variance for each effect, and at least one")
    return fs_meta_data(count, k, matrix_of(effect), matrix_of(variance))


def pool(const double[:, :] effect, const double[:, :] variance, str estimator, value=0.0):
    """The rows tau2, estimate, se, q and c over the replicates, and the statuses.

    `value` is tau2 itself for "given", and the target of Q for "root".
    """
    cdef fs_meta_data data = data_of(effect, variance)
    cdef int code = _ESTIMATORS.index(estimator)
    cdef double target = value if estimator == "root" else 0
    results = lane_rows(5, data.count)
    statuses = np.empty(results.shape[1], np.uint8)
    if estimator == "given":
        results[0, : data.count], results[0, data.count :] = value, 0
    cdef double[:, ::1] rows = results
    cdef uint8_t[::1] status = statuses
    cdef Workspace work = Workspace()
    cdef fs_meta_pooled out = fs_meta_pooled(
        &rows[0, 0], &rows[1, 0], &rows[2, 0], &rows[3, 0], &rows[4, 0], &status[0]
    )
    with nogil:
        while not fs_meta_pool(
            current_path(), &data, <fs_meta_estimator>code, target, &out, &work.arena
        ):
            work.grow()
    return results[:, : data.count], statuses[: data.count]


def egger(const double[:, :] effect, const double[:, :] variance):
    """The intercept of Egger's line, its standard error, and the status."""
    cdef fs_meta_data data = data_of(effect, variance)
    results = lane_rows(2, data.count)
    statuses = np.empty(results.shape[1], np.uint8)
    cdef double[:, ::1] rows = results
    cdef uint8_t[::1] status = statuses
    cdef Workspace work = Workspace()
    with nogil:
        while not fs_meta_egger(
            current_path(), &data, &rows[0, 0], &rows[1, 0], &status[0], &work.arena
        ):
            work.grow()
    return results[0, : data.count], results[1, : data.count], statuses[: data.count]


def regress(
    const double[:, :] effect, const double[:, :] variance, columns, size_t tested,
    str estimator, value=0.0,
):
    """The rows tau2, q, wald, fixed_q and c; the coefficients; their covariance; the statuses.

    Each of `columns` has the shape of `effect`, and Wald's statistic is for the last `tested` of
    them. The replicate is the last axis of every result. `value` is as for `pool`.
    """
    cdef fs_meta_data data = data_of(effect, variance)
    cdef size_t p = len(columns)
    if p == 0 or tested > p:
        raise ValueError("need a column, and one for each tested coefficient")
    cdef uint8_t[::1] space = np.empty(p * sizeof(fs_meta_matrix), np.uint8)
    cdef fs_meta_matrix *matrices = <fs_meta_matrix *>&space[0]
    for j, column in enumerate(columns):
        matrices[j] = data_of(effect, column).variance
    cdef fs_meta_design design = fs_meta_design(p, tested, matrices)
    cdef int code = _ESTIMATORS.index(estimator)
    cdef double target = value if estimator == "root" else 0
    results = lane_rows(5 + p + p * p, data.count)
    statuses = np.empty(results.shape[1], np.uint8)
    results[0, : data.count], results[0, data.count :] = value, 0
    cdef double[:, ::1] rows = results
    cdef uint8_t[::1] status = statuses
    cdef Workspace work = Workspace()
    cdef fs_meta_regressed out = fs_meta_regressed(
        &rows[0, 0], &rows[1, 0], &rows[2, 0], &rows[3, 0], &rows[4, 0], &rows[5, 0],
        &rows[5 + p, 0], rows.shape[1], &status[0],
    )
    with nogil:
        while not fs_meta_regress(
            current_path(), &data, &design, <fs_meta_estimator>code, target, &out, &work.arena
        ):
            work.grow()
    found = results[:, : data.count]
    return found[:5], found[5 : 5 + p], found[5 + p :].reshape(p, p, -1), statuses[: data.count]


cdef fs_meta_tables tables_of(events1, n1, events2, n2) except *:
    cdef fs_meta_data one = data_of(events1, n1), two = data_of(events2, n2)
    if one.count != two.count or one.k != two.k:
        raise ValueError("need both arms of each study")
    return fs_meta_tables(one.count, one.k, one.effect, one.variance, two.effect, two.variance)


def table_effects(events1, n1, events2, n2, str measure):
    """With their variances. Except for "peto", a table with a zero cell gets 0.5 in all four."""
    cdef fs_meta_tables tables = tables_of(events1, n1, events2, n2)
    cdef int code = _MEASURES.index(measure)
    results = lane_rows(2 * tables.k, tables.count)
    cdef double[:, ::1] out = results
    with nogil:
        fs_meta_table_effects(
            current_path(), &tables, <fs_meta_measure>code, out.shape[1], &out[0, 0],
            &out[tables.k, 0],
        )
    return results[: tables.k, : tables.count].T, results[tables.k :, : tables.count].T


def pool_tables(events1, n1, events2, n2, str measure, bint with_q):
    """The rows estimate and se, then if wanted Q and the number of tables in it; the statuses."""
    cdef fs_meta_tables tables = tables_of(events1, n1, events2, n2)
    cdef int code = _MEASURES.index(measure)
    results = lane_rows(4 if with_q else 2, tables.count)
    statuses = np.empty(results.shape[1], np.uint8)
    cdef double[:, ::1] rows = results
    cdef uint8_t[::1] status = statuses
    cdef fs_meta_common out = fs_meta_common(&rows[0, 0], &rows[1, 0], NULL, NULL, &status[0])
    if with_q:
        out.q, out.informative = &rows[2, 0], &rows[3, 0]
    with nogil:
        fs_meta_pool_tables(current_path(), &tables, <fs_meta_measure>code, &out)
    return results[:, : tables.count], statuses[: tables.count]


def draw_normal(
    uint64_t key, uint64_t first, size_t count, uint32_t site,
    const double[::1] mean, const double[::1] sd,
):
    """Normal values, from one site for every two studies."""
    cdef size_t k = mean.shape[0]
    if k == 0 or sd.shape[0] != mean.shape[0]:
        raise ValueError("need a mean and an sd for each study")
    values = lane_rows(k, count)
    cdef double[:, ::1] out = values
    cdef fs_replicates replicates = fs_replicates(key, first, count, out.shape[1])
    with nogil:
        fs_meta_draw_normal(
            current_path(), &ziggurat, &replicates, site, k, &mean[0], &sd[0], &out[0, 0]
        )
    return values[:, :count].T


def draw_sd(uint64_t key, uint64_t first, size_t count, uint32_t site, const double[::1] n):
    """Standard deviations of standard normal samples, from one site for each study."""
    if n.shape[0] == 0:
        raise ValueError("need a size for each study")
    values = lane_rows(n.shape[0], count)
    cdef double[:, ::1] out = values
    cdef fs_replicates replicates = fs_replicates(key, first, count, out.shape[1])
    with nogil:
        fs_meta_draw_sd(current_path(), &replicates, site, n.shape[0], &n[0], &out[0, 0])
    return values[:, :count].T


def draw_events(
    uint64_t key, uint64_t first, size_t count, uint32_t site,
    const double[::1] n, const double[::1] mean, const double[::1] sd,
):
    """Binomial counts with normal log odds, from two sites for each study."""
    if not 0 < n.shape[0] == mean.shape[0] == sd.shape[0]:
        raise ValueError("need a size, a mean and an sd for each study")
    values = lane_rows(n.shape[0], count)
    cdef double[:, ::1] out = values
    cdef fs_replicates replicates = fs_replicates(key, first, count, out.shape[1])
    with nogil:
        fs_meta_draw_events(
            current_path(), &replicates, site, n.shape[0], &n[0], &mean[0], &sd[0], &out[0, 0]
        )
    return values[:, :count].T


def draw_at_risks(
    uint64_t key, uint64_t first, size_t count, uint32_t site, const double[::1] n, risks
):
    """Binomial counts, from one site for each study. Risks are cut to the range from 0 to 1."""
    if n.shape[0] == 0:
        raise ValueError("need a size for each study")
    values = lane_rows(n.shape[0], count)
    np.clip(risks, 0, 1, out=values[:, :count].T)
    values[:, count:] = 0
    cdef double[:, ::1] out = values
    cdef fs_replicates replicates = fs_replicates(key, first, count, out.shape[1])
    with nogil:
        fs_meta_draw_at_risks(current_path(), &replicates, site, n.shape[0], &n[0], &out[0, 0])
    return values[:, :count].T
