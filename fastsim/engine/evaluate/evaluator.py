"""Draws a scenario's data sets and hands them to the methods, one block at a time."""

from collections.abc import Hashable, Iterable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from fastsim.core.arrays import Floats
from fastsim.core.block import Block
from fastsim.core.errors import InputError, located
from fastsim.core.streams import as_text, digest_of_texts, key_of
from fastsim.engine.evaluate.adapters import make_generator, method_maker
from fastsim.engine.evaluate.adapters.context import Context, Debugging
from fastsim.engine.evaluate.columns import Columns, join
from fastsim.engine.evaluate.data_sums import data_sums
from fastsim.engine.model.ranges import cut_at_multiples
from fastsim.engine.model.study import ResolvedStudy, Scenario
from fastsim.engine.model.tally import DATA

# Measured: smaller blocks spend more time in Python, and larger ones fall out of the cache.
BLOCK_BYTES = 1 << 21
LARGEST_BLOCK = 1 << 15


class Evaluator:
    """It belongs to one thread, and holds the tables of its current scenario and of no other."""

    def __init__(self, study: ResolvedStudy, debugging: Debugging | None = None) -> None:
        self.study, self._debugging = study, debugging or Debugging(is_replay=False)
        self._makers = {label: method_maker(study, label) for label in study.methods}
        self._stream_names = {label: f'"method",{as_text(label)}' for label in study.methods}
        self._key: str | None = None
        self._most_level = max(m.looks.most_level if m.looks else 0 for m in study.methods.values())

    def at_work(self) -> AbstractContextManager[None]:
        """Around any use. Afterwards the random streams that users share are as they were."""
        if not self.study.needs_process:
            return nullcontext()
        from fastsim.core.shared_streams import giving_back

        return giving_back()

    def enter(self, scenario: Scenario) -> None:
        """Make this the current scenario."""
        if scenario.key == self._key:
            return
        self._key, self._scenario = None, scenario
        context = Context(self.study, scenario, self.draw, self._debugging)
        self._prepared: dict[Hashable, Any] = {}
        self._generator = make_generator(self.study.generator, context)
        stream = str(scenario.stream)
        self._methods = {
            label: (make(context), key_of(digest_of_texts(stream, self._stream_names[label])))
            for label, make in self._makers.items()
        }
        self._key = scenario.key

    @property
    def block_size(self) -> int:
        """A power of two, so that whole blocks are aligned ranges."""
        fitting = max(1, BLOCK_BYTES // max(1, self._generator.replicate_bytes))
        return min(LARGEST_BLOCK, 1 << (fitting - 1).bit_length())

    def draw(self, first: int, count: int) -> Block:
        if self.study.exact:
            block = self._generator.enumerate(first, count)
        else:
            block = self._generator.draw(self._scenario.stream, first, count)
        if block.size != count:
            raise InputError(
                f"the generator '{self.study.generator.name}' was asked for {count:,} data sets "
                f"and gave {block.size:,}. The first axis of each array must be the replicate."
            )
        block.prepared = self._prepared
        return block

    def answers(
        self, first: int, count: int, labels: Iterable[str], most_alpha: float = 1.0
    ) -> tuple[dict[str, Columns], Floats | None]:
        """Each method's columns for these replicates, and their weights if they are enumerated.

        A p-value above `most_alpha` may come as any other that is.
        """
        pieces: dict[str, list[Columns]] = {label: [] for label in labels}
        for start, stop in cut_at_multiples(first, first + count, self._generator._aligned_to):
            block = self.draw(start, stop - start)
            block._most_alpha = max(most_alpha, self._most_level)
            for label, found in pieces.items():
                found.append(self._analyse(label, block))
        weights = block.weights if self.study.exact else None
        return {label: join(found) for label, found in pieces.items()}, weights

    def _analyse(self, label: str, block: Block) -> Columns:
        if label == DATA:
            return data_sums(block)
        method, key = self._methods[label]
        try:
            columns = Columns.of(method.analyse(block, key), block.size)
        except InputError:
            with located(f"method '{label}' on {self._scenario.name}"):
                raise
        if block.constants.get("_shows_extent"):
            columns.take_extent(block)
        return columns.take_troubles(block)
