"""Data sets that lack a category are analysed without it.

The smaller model depends only on how many categories are left, so the data sets with the same
number form a block of their own. Its answers then go to the terms that keep their meaning.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fastsim._kernels import multinomial as kernel
from fastsim.core.arrays import Flags, Ints
from fastsim.core.block import Block
from fastsim.core.distributions import ChiSquare, ChiSquareByReplicate
from fastsim.core.outcome import Test
from fastsim.core.status import Status
from fastsim.multinomial._answers import Answers, ReducedChiSquare, answer, chi_square
from fastsim.multinomial._layout import Layout
from fastsim.multinomial._recipe import Question

_LOST = np.uint8(Status.EMPTY_CATEGORY)


@dataclass
class _Part:
    """The replicates that have equally many categories, and which: present[category, replicate]."""

    replicates: Ints
    present: Flags
    block: Block

    @property
    def counts(self) -> Ints:
        return self.block.arrays["counts"]

    def predictors(self, link: str) -> tuple[Ints, Flags]:
        """The place of each predictor in the smaller model, and whether it has one."""
        present, left = self.present, self.counts.shape[2]
        below = present[:-1].cumsum(axis=0)
        kept = (below > 0) & (below < left)
        if link in ("baseline", "adjacent"):
            kept &= present[1:]
        if link == "baseline":
            kept &= present[0]
        elif link in ("adjacent", "continuation"):
            kept &= present[:-1]
        return np.where(kept, below - 1, 0), kept


def _parts(block: Block, counts: Ints) -> list[_Part]:
    present = kernel.present_categories(counts)
    left = present.sum(axis=0)
    parts = []
    for categories in np.flatnonzero(np.bincount(left)[2 : len(present)]) + 2:
        replicates = np.flatnonzero(left == categories)
        arrays = {"counts": kernel.without_absent(counts, replicates, present)}
        own = Block(block.kind, block.first, arrays, block.constants, prepared=block.prepared)
        parts.append(_Part(replicates, present[:, replicates], own))
    return parts


def answer_with_merging(block: Block, counts: Ints, question: Question) -> Answers:
    found = answer(block, counts, question)
    if counts.shape[2] == 2 or not np.count_nonzero(found.fit_status == _LOST):
        return found
    merger = _Merger(found, question)
    for part in block.memo("merged categories", lambda: _parts(block, counts)):
        merger.add(part)
    return merger.answers()


class _Merger:
    """Writes the answers of smaller models over the failures of the whole one."""

    def __init__(self, found: Answers, question: Question) -> None:
        own = ["estimate", "se", "status", "fit_status", "edge", "merged"]
        own += ["covariance"] * question.correlates
        self._found = replace(found, **{name: getattr(found, name).copy() for name in own})
        test = found.test
        assert test and test.statistic is not None and test.status is not None
        self._statistic, self._status = test.statistic.copy(), test.status.copy()
        self._reference, self._df = test.reference, _degrees(test, len(test.status))
        self._question = replace(question, signed=self._df is None)

    def add(self, part: _Part) -> None:
        question, model = self._question, self._found.model
        left = part.counts.shape[2]
        place, kept = part.predictors(model.link)
        # Shared slopes keep their meaning if each predictor that is left is one of the model's.
        may_share = kept.sum(axis=0) >= left - 1
        sound = may_share | (not model.parallel)
        small = answer(part.block, part.counts, question, tested=False)
        self._add_terms(part.replicates, small, place, kept, sound)
        if question.about == "parallel":
            sound = may_share & (left > 2)
        for term, wanted in self._terms_to_test(small.model, place, kept):
            if (wanted := wanted & sound).any():
                test = answer(part.block, part.counts, replace(question, term=term)).test
                assert test and test.statistic is not None and test.status is not None
                at = part.replicates[wanted]
                self._statistic[at], self._status[at] = test.statistic[wanted], test.status[wanted]
                if self._df is not None and (df := _degrees(test, len(wanted))) is not None:
                    self._df[at] = df[wanted]

    def _add_terms(self, at: Ints, small: Answers, place: Ints, kept: Flags, sound: Flags) -> None:
        found, model = self._found, self._found.model
        rows = np.empty((model.size, len(at)), np.int64)
        rows[model.index] = small.model.index[:, place]
        rows[model.slopes :] = np.arange(small.model.slopes, small.model.size)[:, None]
        stands = np.tile(sound, (model.size, 1))
        stands[model.index[: 1 if model.parallel else None]] &= kept
        stands = stands[found.first :]
        source = rows[found.first :] - small.first, np.arange(len(at))
        found.estimate[:, at] = np.where(stands, small.estimate[source], np.nan)
        found.se[:, at] = np.where(stands, small.se[source], np.nan)
        found.status[:, at] = np.where(stands, small.status[source], _LOST)
        if self._question.correlates:
            assert found.covariance is not None and small.covariance is not None
            found.covariance[:, :, at] = small.covariance[source[0][:, None], *source]
        found.fit_status[at] = np.where(sound, small.fit_status, _LOST)
        found.edge[at], found.merged[at] = small.edge * sound, sound

    def _terms_to_test(
        self, small: Layout, place: Ints, kept: Flags
    ) -> Iterator[tuple[str | tuple[int, ...] | None, Flags]]:
        """The tested term in the smaller model, for the replicates in which it is that."""
        model, term = self._found.model, self._question.term
        everywhere = np.ones(place.shape[1], bool)
        if self._question.about != "term" or not isinstance(term, str):
            yield term, everywhere
            return
        tested = np.isin(model.index, model.of_term(term))
        whole = np.asarray(tested.all(axis=1))
        if whole[0]:
            return
        columns = small.of_columns(np.flatnonzero(whole).tolist())
        if not (single := np.argwhere(tested & ~whole[:, None]).tolist()):
            yield tuple(columns), everywhere
        for column, predictor in single:
            for own in np.unique(place[predictor, kept[predictor]]):
                coefficients = sorted([*columns, int(small.index[column, own])])
                yield tuple(coefficients), kept[predictor] & (place[predictor] == own)

    def answers(self) -> Answers:
        reference = self._reference
        if self._df is not None and isinstance(reference, ChiSquare | ReducedChiSquare):
            full = reference.full if isinstance(reference, ReducedChiSquare) else reference.df
            reference = chi_square(self._df, int(full))
        return replace(self._found, test=Test(self._statistic, reference, status=self._status))


def _degrees(test: Test, count: int) -> Ints | None:
    """Of each replicate, if the reference is chi-square."""
    if isinstance(test.reference, ChiSquare | ChiSquareByReplicate):
        return np.full(count, test.reference.df, np.int64)
    return None
