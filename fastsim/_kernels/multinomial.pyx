"""Regression for counts in categories, and draws of overdispersed units.

Results of fits have the replicate last, and contiguous in memory along it.
"""

from libc.stdint cimport int64_t, uint8_t, uint32_t, uint64_t

from fastsim._kernels.simd cimport Workspace, current_path, fs_arena, fs_path

import numpy as np

from fastsim._kernels.simd import lane_rows


cdef extern from "multinomial/regression.h" nogil:
    ctypedef int fs_link
    ctypedef int fs_estimator
    ctypedef int fs_covariance

    ctypedef struct fs_regression:
        fs_link link
        fs_estimator estimator
        bint parallel, identity_scale, common_dispersion
        size_t categories, columns, dispersion_columns, patterns, free
        const double *x
        const double *z
        const double *offset
        const int64_t *order
        const int64_t *starts
        const double *constant
        const double *to_user
        const double *from_user
        const double *basis
        const double *origin

    ctypedef struct fs_count_block:
        const int64_t *counts
        size_t replicates
        Py_ssize_t replicate_step, unit_step, category_step
        bint weighted

    ctypedef struct fs_fits:
        fs_covariance covariance_kind
        bint measure_fit, likelihood, deviance, given
        size_t first, stride
        double *estimate
        double *covariance
        double *summary
        double *information
        uint8_t *status
        uint8_t *edge

    enum: FS_SUMMARY_ROWS

    void fs_orthogonalise(size_t, size_t, double *, double *, double *)
    void fs_present_categories(const fs_count_block *, size_t, size_t, uint8_t *)
    void fs_without_absent(
        const fs_count_block *, size_t, const uint8_t *, const int64_t *, size_t, size_t, size_t,
        int64_t *,
    )
    bint fs_regression_fit(
        fs_path, const fs_regression *, const fs_count_block *, const fs_fits *, fs_arena *,
    )
    bint fs_regression_wald(
        fs_path, size_t, size_t, const double *, size_t, const fs_fits *, double *, fs_arena *,
    )
    bint fs_unit_probabilities(
        fs_path, fs_link, size_t, size_t, const double *, double *, fs_arena *,
    )
    bint fs_unit_predictors(fs_path, fs_link, size_t, size_t, const double *, double *, fs_arena *)
    bint fs_unit_terms(
        fs_path, fs_link, fs_estimator, fs_covariance, size_t, size_t, const double *,
        const double *, const double *, double *, double *, double *, fs_arena *,
    )
    bint fs_unit_log_kernel(
        fs_path, size_t, size_t, const double *, const double *, const double *, double *,
        fs_arena *,
    )


cdef extern from "multinomial/shares.h" nogil:
    ctypedef struct fs_grouping:
        size_t categories, patterns
        const int64_t *order
        const int64_t *starts

    ctypedef struct fs_shares:
        fs_grouping groups
        fs_link link
        size_t sets, dispersions
        const double *weights

    ctypedef struct fs_shares_fits:
        unsigned wants
        size_t stride
        double *summary
        double *estimate
        double *se
        uint8_t *status
        uint8_t *edge
        uint8_t *term_status
        double *shares

    enum: FS_SHARES_SUMMARY_ROWS, FS_WANTS_LIKELIHOOD, FS_WANTS_TERMS

    bint fs_shares_fit(
        fs_path, const fs_shares *, const fs_count_block *, const fs_shares_fits *, fs_arena *,
    )


cdef extern from "multinomial/composition.h" nogil:
    ctypedef struct fs_shuffle:
        size_t units, draws
        const int64_t *places
        const int64_t *ends

    ctypedef struct fs_composition:
        fs_shuffle shuffle
        size_t categories, groups, strata
        const int64_t *order
        const int64_t *starts
        const int64_t *stratum_starts

    ctypedef struct fs_composition_draws:
        uint64_t key, replicate, first, count, most_hits

    ctypedef struct fs_composition_results:
        double *statistic
        double *parts
        int64_t *hits
        int64_t *varying

    bint fs_composition_test(
        fs_path, const fs_composition *, const fs_count_block *, const fs_composition_draws *,
        const fs_composition_results *, fs_arena *,
    )


cdef extern from "random/groups.h" nogil:
    ctypedef struct fs_replicates:
        uint64_t key, first
        size_t count, stride

    ctypedef struct fs_group:
        size_t categories, units, choices
        const int64_t *sizes
        bint sizes_are_drawn
        const double *p
        double phi, sd
        const uint64_t *tables
        int64_t largest
        int bits
        const double *predictors
        fs_link link

    size_t FS_UNIT_SITES(size_t)
    void fs_group_tables(const fs_group *, uint64_t *)
    bint fs_draw_group(
        fs_path, const fs_replicates *, uint32_t, const fs_group *, int64_t *, fs_arena *,
    )


# In the order of the enumerations in link_kind.h and regression.h.
LINKS = (
    "baseline", "cumulative", "adjacent", "continuation", "cloglog", "probit", "binomial-cloglog"
)
ESTIMATORS = ("mle", "dirichlet", "gee")
SANDWICHES = ("sandwich", "corrected-sandwich", "blockwise-sandwich")
COVARIANCES = ("observed", "expected", "linearised", *SANDWICHES, None)

# Units are drawn from alias tables while these hold: 16 MiB of tables at most. The two limits
# decide which words a draw uses, so changing either changes every stream.
cdef int64_t LARGEST_TABLED_SIZE = 255
cdef int64_t MOST_TABLE_ENTRIES = 1 << 21


cdef fs_link link_code(str link, size_t categories) except -1:
    code = LINKS.index(link)
    if categories < 2 or (categories > 2 and code > LINKS.index("cloglog")):
        raise ValueError(f"the {link} link cannot have {categories} categories")
    return code


cdef shaped(values, tuple shape, dtype=np.float64):
    """A flat copy with one spare item, so that even an empty array has an address."""
    array = np.asarray(values, dtype=dtype)
    if array.shape != shape:
        raise ValueError(f"need the shape {shape}, not {array.shape}")
    return np.append(array, dtype(0))


def orthogonalise(matrix):
    """Orthogonal columns with a mean square of 1, and the triangular matrices to and from them.

    A column that those before it span comes back as zeros, with 0 on both diagonals.
    """
    columns = np.array(np.transpose(matrix), dtype=np.float64, order="C")
    forward, back = np.empty((2, len(columns), len(columns)))
    cdef double[:, ::1] x = columns, to = forward, inverse = back
    if columns.size:
        with nogil:
            fs_orthogonalise(x.shape[1], x.shape[0], &x[0, 0], &to[0, 0], &inverse[0, 0])
    return columns.T, forward, back


cdef fs_count_block block_of(const int64_t[:, :, :] counts) except *:
    if not (counts.shape[0] and counts.shape[1] and counts.shape[2]):
        raise ValueError("need a replicate, a unit and a category")
    return fs_count_block(
        &counts[0, 0, 0], counts.shape[0], counts.strides[0] // 8, counts.strides[1] // 8,
        counts.strides[2] // 8, False,
    )


def present_categories(const int64_t[:, :, :] counts):
    """From counts[replicate, unit, category], whether each [category, replicate] has a member."""
    cdef fs_count_block data = block_of(counts)
    present = np.empty((counts.shape[2], counts.shape[0]), np.uint8)
    cdef uint8_t[:, ::1] out = present
    with nogil:
        fs_present_categories(&data, counts.shape[1], counts.shape[2], &out[0, 0])
    return present.view(bool)


def without_absent(const int64_t[:, :, :] counts, replicates, present):
    """These replicates, which have equally many categories present, with only those."""
    cdef fs_count_block data = block_of(counts)
    cdef const int64_t[::1] chosen = replicates
    cdef const uint8_t[:, ::1] flags = present.view(np.uint8)
    each = present[:, replicates].sum(axis=0)
    cdef size_t units = counts.shape[1], count = len(each), left = each.min()
    if present.shape != (counts.shape[2], counts.shape[0]) or replicates.min() < 0:
        raise ValueError("the flags or the replicates do not match the counts")
    if left == 0 or left != each.max():
        raise ValueError("the replicates need equally many categories")
    table = lane_rows(units * left, count, np.int64)
    cdef int64_t[:, ::1] out = table
    with nogil:
        fs_without_absent(
            &data, units, &flags[0, 0], &chosen[0], count, left, out.shape[1], &out[0, 0]
        )
    return table.reshape(units, left, -1)[:, :, :count].transpose(2, 0, 1)


cdef grouped(pattern, Py_ssize_t patterns):
    """The units in the order of their patterns, and where each pattern starts among them."""
    sizes = np.bincount(pattern, minlength=patterns)
    if not patterns or len(sizes) != patterns or not sizes.all():
        raise ValueError("need at least one unit for each pattern")
    order = np.argsort(pattern, kind="stable")
    return order.astype(np.int64), np.append(0, sizes.cumsum()).astype(np.int64)


cdef class Regression:
    """A model whose design is the same for every replicate. See regression.h."""

    cdef fs_regression model
    cdef size_t n, units
    cdef list arrays

    def __init__(
        self, *, str link, str estimator, size_t categories, bint parallel, bint identity_scale,
        x, z, pattern, constant, to_user, from_user, basis=None, origin=None, offset=None,
    ):
        cdef fs_regression *model = &self.model
        patterns, columns = np.shape(x)
        q = np.shape(z)[1]
        if not (patterns and columns) or (estimator == "mle") is not (q == 0):
            raise ValueError("need a design, with dispersion columns unless the estimator is mle")
        slopes = categories + columns - 2 if parallel else (categories - 1) * columns
        self.n, self.units, self.arrays = slopes + q, len(pattern), []
        model.link, model.estimator = link_code(link, categories), ESTIMATORS.index(estimator)
        model.parallel, model.identity_scale = parallel, identity_scale
        model.categories, model.columns = categories, columns
        model.dispersion_columns, model.patterns = q, patterns
        model.common_dispersion = q == 1 and np.all(np.equal(z, 1))
        model.x, model.z = self.keep(x, (patterns, columns)), self.keep(z, (patterns, q))
        model.offset = NULL
        if offset is not None:
            model.offset = self.keep(offset, (patterns,))
        model.constant = self.keep(constant, (columns + q,))
        model.to_user = self.keep(to_user, (self.n, self.n))
        model.from_user = self.keep(from_user, (self.n, self.n))
        cdef int64_t[::1] order, starts
        order, starts = grouped(pattern, patterns)
        self.arrays += [order, starts]
        model.order, model.starts = &order[0], &starts[0]
        model.basis = model.origin = NULL
        if basis is not None:
            if estimator == "gee" or len(basis) > slopes:
                raise ValueError("only a likelihood can be restricted, and only to a subspace")
            model.free = len(basis)
            model.basis = self.keep(basis, (len(basis), slopes))
            model.origin = self.keep(origin, (slopes,))

    cdef const double *keep(self, values, tuple shape) except NULL:
        cdef double[::1] view = shaped(values, shape)
        self.arrays.append(view)
        return &view[0]

    def fit(
        self, values, covariance=None, *, bint measure_fit=False, bint keep_information=False,
        given=None, bint intercepts=True, bint likelihood=True, bint deviance=True,
    ):
        """Fit values[replicate, unit, category]: counts, none negative or above 2^50, or for the
        multinomial likelihood also weighted counts, which are floats.

        Returns the estimates, their covariance, the information, the summary, the statuses and
        the edges of phi. With `given` estimates, statuses and edges, nothing is fitted. Without
        `intercepts`, the covariance leaves out the coefficients of the first column.
        """
        cdef bint weighted = values.dtype == np.float64
        cdef const int64_t[:, :, :] counts = values.view(np.int64) if weighted else values
        if weighted and ESTIMATORS[self.model.estimator] != "mle":
            raise ValueError("only the multinomial likelihood takes weighted counts")
        cdef size_t n = self.n, count = counts.shape[0]
        if count == 0 or (counts.shape[1], counts.shape[2]) != (self.units, self.model.categories):
            raise ValueError("the counts do not match the design")
        if covariance is not None and self.model.basis:
            raise ValueError("only an unrestricted fit has a covariance")
        if covariance in SANDWICHES and ESTIMATORS[self.model.estimator] != "gee":
            raise ValueError("only GEE has a sandwich")
        if keep_information and not intercepts:
            raise ValueError("the information is kept only whole")
        cdef size_t m = n if intercepts else n - (self.model.categories - 1)
        cdef size_t square = 0 if covariance is None else m * m
        cdef size_t first = FS_SUMMARY_ROWS + n, last = first + square * (1 + keep_information)
        table = lane_rows(last + 1, count)
        codes = np.empty((2, count), np.uint8)
        cdef double[:, ::1] rows = table
        cdef uint8_t[:, ::1] flags = codes
        cdef fs_fits out
        out.covariance_kind, out.measure_fit = COVARIANCES.index(covariance), measure_fit
        out.stride, out.status, out.edge = rows.shape[1], &flags[0, 0], &flags[1, 0]
        out.summary, out.estimate = &rows[0, 0], &rows[FS_SUMMARY_ROWS, 0]
        out.covariance = &rows[first, 0]
        out.information = &rows[first + square, 0] if keep_information else NULL
        out.given, out.first, out.likelihood = given is not None, n - m, likelihood
        if out.given:
            table[FS_SUMMARY_ROWS:first, :count], codes[0], codes[1] = given
            table[FS_SUMMARY_ROWS:first, count:] = 0
        cdef fs_count_block data = block_of(counts)
        data.weighted, out.deviance = weighted, deviance
        cdef Workspace work = Workspace()
        with nogil:
            while not fs_regression_fit(current_path(), &self.model, &data, &out, &work.arena):
                work.grow()
        squares = table[first:last].reshape(-1, m, m, out.stride)[..., :count] if square else []
        return (
            table[FS_SUMMARY_ROWS:first, :count],
            squares[0] if square else None,
            squares[1] if square and keep_information else None,
            table[:FS_SUMMARY_ROWS, :count],
            codes[0],
            codes[1],
        )


cdef class Shares:
    """A model in which groups have their own shares of the categories. See shares.h."""

    cdef fs_shares model
    cdef int64_t[::1] order, starts
    cdef double[::1] weights

    def __init__(self, *, str link, size_t categories, pattern, weights, Py_ssize_t dispersions):
        cdef Py_ssize_t sets = len(weights), patterns = np.max(pattern) + 1
        if {sets, max(dispersions, 1)} - {1, patterns} or max(sets, dispersions) != patterns:
            raise ValueError("the patterns need their own shares, their own phi, or both")
        if link_code(link, categories) > LINKS.index("cloglog"):
            raise ValueError(f"the {link} link is for binomial regression")
        self.order, self.starts = grouped(pattern, patterns)
        self.weights = shaped(weights, (sets, sets))
        self.model = fs_shares(
            fs_grouping(categories, patterns, &self.order[0], &self.starts[0]),
            link_code(link, categories), sets, dispersions, &self.weights[0],
        )

    def fit(self, const int64_t[:, :, :] counts, unsigned wants, bint keep_shares=False):
        """Returns the summary, the statuses, the edges of phi, and of each coefficient the
        estimates, errors and statuses. With `keep_shares`, shares[set, category] follow."""
        cdef fs_count_block data = block_of(counts)
        cdef size_t k = self.model.groups.categories, count = data.replicates
        if (counts.shape[1], counts.shape[2]) != (self.order.shape[0], k):
            raise ValueError("the counts do not match the design")
        if wants & ~FS_WANTS_LIKELIHOOD and self.model.sets != self.model.groups.patterns:
            raise ValueError("with common shares and several phis, there is only the likelihood")
        cdef size_t n = self.model.sets * (k - 1) + self.model.dispersions
        n = n if wants & FS_WANTS_TERMS else 0
        cdef size_t first = FS_SHARES_SUMMARY_ROWS
        table = lane_rows(first + 2 * n + 1 + keep_shares * self.model.sets * k, count)
        codes = np.empty((n + 3, table.shape[1]), np.uint8)
        cdef double[:, ::1] rows = table
        cdef uint8_t[:, ::1] flags = codes
        cdef fs_shares_fits out = fs_shares_fits(
            wants, rows.shape[1], &rows[0, 0], &rows[first, 0], &rows[first + n, 0], &flags[0, 0],
            &flags[1, 0], &flags[2, 0], NULL,
        )
        if keep_shares:
            out.shares = &rows[first + 2 * n + 1, 0]
        cdef Workspace work = Workspace()
        with nogil:
            while not fs_shares_fit(current_path(), &self.model, &data, &out, &work.arena):
                work.grow()
        table, codes = table[:, :count], codes[:, :count]
        return (
            table[:first], codes[0], codes[1], table[first : first + n],
            table[first + n : first + 2 * n], codes[2 : 2 + n],
            *([table[first + 2 * n + 1 :].reshape(-1, k, count)] if keep_shares else []),
        )


cdef class Composition:
    """Groups of units that are permuted within strata, both numbered from 0. See composition.h."""

    cdef fs_composition design
    cdef int64_t[::1] order, starts, stratum_starts, places, ends

    def __init__(self, group, stratum):
        sizes = np.bincount(group)
        if len(sizes) < 2 or len(group) != len(stratum) or len(group) >= 2**32:
            raise ValueError("need two groups, and a stratum for each of under 2^32 units")
        # The last group is not drawn, so it is the largest.
        rank = np.argsort(np.argsort(sizes, kind="stable"))[group]
        order = np.lexsort((rank, stratum)).astype(np.int64)
        stratum_starts = grouped(stratum, np.max(stratum) + 1)[1]
        places, self.starts = grouped(rank[order], len(sizes))
        self.order, self.stratum_starts, self.places = order, stratum_starts, places
        self.ends = stratum_starts[np.asarray(stratum)[order[places]] + 1]
        self.design = fs_composition(
            fs_shuffle(len(group), len(group) - sizes.max(), &self.places[0], &self.ends[0]), 0,
            len(sizes), len(stratum_starts) - 1, &self.order[0], &self.starts[0],
            &self.stratum_starts[0],
        )

    def test(
        self, const int64_t[:, :, :] counts, uint64_t key, uint64_t replicate, uint64_t first,
        uint64_t count, uint64_t most_hits,
    ):
        """Each replicate's statistic, hits and number of varying categories, and each category's
        part of the last statistic."""
        cdef fs_count_block data = block_of(counts)
        cdef fs_composition design = self.design
        if <size_t>counts.shape[1] != design.shuffle.units:
            raise ValueError("the counts do not match the design")
        design.categories = counts.shape[2]
        statistic, parts = np.empty(data.replicates), np.empty(design.categories)
        tallies = np.empty((2, data.replicates), np.int64)
        cdef double[::1] values = statistic, by_category = parts
        cdef int64_t[:, ::1] whole = tallies
        cdef fs_composition_draws draws = fs_composition_draws(
            key, replicate, first, count, most_hits
        )
        cdef fs_composition_results out = fs_composition_results(
            &values[0], &by_category[0], &whole[0, 0], &whole[1, 0]
        )
        cdef Workspace work = Workspace()
        with nogil:
            while not fs_composition_test(current_path(), &design, &data, &draws, &out, &work.arena):
                work.grow()
        return statistic, tallies[0], tallies[1], parts


def wald(contrast, estimate, covariance):
    """Wald statistics from estimate[n, replicate] and covariance[n, n, replicate]."""
    used = np.flatnonzero(np.any(contrast, axis=0))
    cdef const double[:, ::1] weights = np.ascontiguousarray(contrast[:, used], dtype=np.float64)
    cdef size_t n = len(used), tests = weights.shape[0], count = estimate.shape[1]
    if n == 0 or count == 0:
        raise ValueError("need a contrast that is not zero, and a replicate")
    table = lane_rows(n + n * n, count)
    table[:, count:] = 0
    table[:n, :count] = estimate[used]
    table[n:, :count] = covariance[used[:, None], used].reshape(n * n, count)
    statistic = np.empty(count)
    cdef double[:, ::1] rows = table
    cdef double[::1] out = statistic
    cdef Workspace work = Workspace()
    cdef fs_fits fits
    fits.stride, fits.estimate, fits.covariance = rows.shape[1], &rows[0, 0], &rows[n, 0]
    with nogil:
        while not fs_regression_wald(
            current_path(), n, tests, &weights[0, 0], count, &fits, &out[0], &work.arena
        ):
            work.grow()
    return statistic


cdef by_unit(values):
    """From one row per unit to the kernels' order."""
    array = np.ascontiguousarray(np.transpose(values), dtype=np.float64)
    if array.ndim != 2 or array.size == 0:
        raise ValueError("need a matrix with a row for each unit")
    return array


def probabilities(str link, predictors):
    """From predictors[unit, K - 1]. Where curves cross, a probability is negative."""
    cdef const double[:, ::1] given = by_unit(predictors)
    cdef size_t k = given.shape[0] + 1, units = given.shape[1]
    cdef fs_link code = link_code(link, k)
    result = np.empty((k, units))
    cdef double[:, ::1] out = result
    cdef Workspace work = Workspace()
    with nogil:
        while not fs_unit_probabilities(
            current_path(), code, k, units, &given[0, 0], &out[0, 0], &work.arena
        ):
            work.grow()
    return result.T


def predictors(str link, probabilities):
    """From probabilities[unit, K], for every link but the probit."""
    cdef const double[:, ::1] given = by_unit(probabilities)
    cdef size_t k = given.shape[0], units = given.shape[1]
    cdef fs_link code = link_code(link, k)
    if link == "probit":
        raise ValueError("the probit link has no forward form here")
    result = np.empty((k - 1, units))
    cdef double[:, ::1] out = result
    cdef Workspace work = Workspace()
    with nogil:
        while not fs_unit_predictors(
            current_path(), code, k, units, &given[0, 0], &out[0, 0], &work.arena
        ):
            work.grow()
    return result.T


def unit_terms(str link, str estimator, str kind, counts, predictors, phi):
    """Each unit's kernel log-likelihood, score and information in its predictors and then phi.

    For the Dirichlet-multinomial, the kind "expected" gives only the information.
    """
    cdef const double[:, ::1] y = by_unit(counts), given = by_unit(predictors)
    cdef size_t k = y.shape[0], units = y.shape[1]
    if (given.shape[0], given.shape[1]) != (k - 1, units):
        raise ValueError("the predictors do not match the counts")
    cdef fs_link code = link_code(link, k)
    cdef fs_estimator method = ESTIMATORS.index(estimator)
    cdef fs_covariance information = COVARIANCES[:3].index(kind)
    cdef double[::1] dispersion = shaped(phi, (units,))
    cdef Workspace work = Workspace()
    result = np.empty((1 + k + k * k, units))
    cdef double[:, ::1] out = result
    with nogil:
        while not fs_unit_terms(
            current_path(), code, method, information, k, units, &y[0, 0], &given[0, 0],
            &dispersion[0], &out[0, 0], &out[1, 0], &out[1 + k, 0], &work.arena
        ):
            work.grow()
    return result[0], result[1 : 1 + k].T, result[1 + k :].T.reshape(units, k, k)


def log_kernel(counts, probabilities, phi):
    """The Dirichlet-multinomial log-probability of each unit, less its multinomial coefficient."""
    cdef const double[:, ::1] y = by_unit(counts), p = by_unit(probabilities)
    cdef size_t k = y.shape[0], units = y.shape[1]
    if (p.shape[0], p.shape[1]) != (k, units):
        raise ValueError("the probabilities do not match the counts")
    result = np.empty(units)
    cdef double[::1] dispersion = shaped(phi, (units,)), out = result
    cdef Workspace work = Workspace()
    with nogil:
        while not fs_unit_log_kernel(
            current_path(), k, units, &y[0, 0], &p[0, 0], &dispersion[0], &out[0], &work.arena
        ):
            work.grow()
    return result


cdef class Units:
    """Groups of units: Dirichlet-multinomial, or logistic-normal if `predictors` are given.

    Group g has units[g] units, whose sizes come from the next choices[g] items of `sizes`: drawn
    from them, or taken in turn. Each phi must be in the valid range for its group.
    """

    cdef int64_t[::1] units, sizes, choices, firsts, largest, starts, bits
    cdef double[::1] p, phi, predictors
    cdef uint64_t[::1] tables
    cdef size_t groups, categories, total
    cdef fs_link link
    cdef bint drawn, normal
    cdef double sd

    def __init__(
        self, units, sizes, choices, probabilities, phi, *, bint drawn=False, predictors=None,
        str link="baseline", double sd=0,
    ):
        groups, categories = np.shape(probabilities)
        self.groups, self.categories, self.total = groups, categories, np.sum(units)
        self.units = shaped(units, (groups,), np.int64)
        self.choices = shaped(choices, (groups,), np.int64)
        self.sizes = shaped(sizes, (np.sum(choices),), np.int64)
        if min(np.min(units), np.min(sizes), np.min(choices) - 1) < 0 or np.max(sizes) >= 2**50:
            raise ValueError("need sizes from 0 to 2^50, and at least one for each group")
        if self.total * FS_UNIT_SITES(categories) >= 2**32:
            raise ValueError("too many units")
        self.p, self.phi = shaped(probabilities, (groups, categories)), shaped(phi, (groups,))
        self.link, self.drawn, self.sd = link_code(link, categories), drawn, sd
        self.normal = predictors is not None
        if self.normal:
            self.predictors = shaped(predictors, (groups, categories - 1))
        firsts = np.cumsum(choices, dtype=np.int64) - choices
        largest = np.maximum.reduceat(np.asarray(sizes, dtype=np.int64), firsts)
        bits = np.frexp(np.maximum(largest, 1))[1].astype(np.int64)
        entries = np.where(largest <= LARGEST_TABLED_SIZE, largest + 1, 0) * (categories - 1) << bits
        if self.normal or entries.sum() > MOST_TABLE_ENTRIES:
            entries[:] = 0
        self.firsts, self.largest, self.starts = firsts, largest, entries.cumsum() - entries
        self.bits = np.where(entries > 0, bits, 0)
        self.tables = np.empty(entries.sum() + 1, np.uint64)
        cdef size_t g
        cdef fs_group group
        with nogil:
            for g in range(self.groups):
                if self.bits[g]:
                    self.describe(g, &group)
                    fs_group_tables(&group, &self.tables[self.starts[g]])

    cdef void describe(self, size_t g, fs_group *group) noexcept nogil:
        group.categories, group.units = self.categories, self.units[g]
        group.sizes, group.choices = &self.sizes[self.firsts[g]], self.choices[g]
        group.sizes_are_drawn, group.largest = self.drawn, self.largest[g]
        group.p, group.phi, group.bits = &self.p[g * self.categories], self.phi[g], self.bits[g]
        group.tables = &self.tables[self.starts[g]] if self.bits[g] else NULL
        group.predictors = &self.predictors[g * (self.categories - 1)] if self.normal else NULL
        group.link, group.sd = self.link, self.sd

    def draw(self, uint64_t key, uint64_t first, size_t count):
        """Counts of shape (count, units, categories)."""
        cdef size_t g, unit = 0, k = self.categories
        counts = lane_rows(self.total * k + 1, count, np.int64)
        cdef int64_t[:, ::1] out = counts
        cdef Workspace work = Workspace()
        cdef fs_replicates replicates = fs_replicates(key, first, count, out.shape[1])
        cdef fs_group group
        with nogil:
            for g in range(self.groups):
                self.describe(g, &group)
                while not fs_draw_group(
                    current_path(), &replicates, unit * FS_UNIT_SITES(k), &group, &out[unit * k, 0],
                    &work.arena
                ):
                    work.grow()
                unit += group.units
        return counts[: unit * k].reshape(unit, k, -1)[:, :, :count].transpose(2, 0, 1)
