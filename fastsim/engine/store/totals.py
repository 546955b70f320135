"""The totals of finished shards, by which the last one summarises a run without reading it all.

Each shard stores its own. Where that completes an aligned range of shards, it stores their sum as
well, so no shard reads more than a few files. These are only a short cut: they count while the
parts that they were made from are unchanged, and nothing is lost with them.
"""

import contextlib
import os
from collections.abc import Collection, Iterable

import msgspec

from fastsim.core.errors import InputError, RunError
from fastsim.core.streams import digest
from fastsim.engine.model.tally import KEPT, Tally, total
from fastsim.engine.store import parts
from fastsim.engine.store.files import remove_file, update_file
from fastsim.engine.store.folder import Folder
from fastsim.engine.store.ledger import Unit
from fastsim.engine.store.reading import Stamp, names_in, read_file, stamp
from fastsim.engine.store.shares import Share
from fastsim.engine.store.state import RunState

# The first of some shards, and the one after their last.
_Range = tuple[int, int]


class _Stored(msgspec.Struct):
    files: dict[str, Stamp]
    records: msgspec.Raw


class Sum(msgspec.Struct):
    """Of the records in `files`. It falls short of the shares where a record reaches past them."""

    files: dict[str, Stamp]
    tallies: dict[Unit, Tally]


class Totals:
    """Those of the study of this state, in so many shards."""

    def __init__(self, folder: Folder, state: RunState, share: Share) -> None:
        self._folder, self._state, self._share = folder, state, share
        self._units = {
            state.unit(scenario, need): scenario
            for scenario in state.study.scenarios
            for need in state.needs
            if need.level != KEPT
        }
        basis = digest(sorted(map("/".join, self._units)), state.study.keep_replicates, share[1:])
        self._path = folder.path / "totals"
        self._head = basis.hex()[:12]
        self._held: set[str] = set()

    def _name(self, shards: _Range) -> str:
        return f"{self._head}-{shards[0]}-{shards[1]}.sum"

    def add_own(self) -> Sum | None:
        """For a shard that is done. Returns the sum of all shards, if all have stored theirs."""
        state, share = self._state, self._share
        spans = {scenario.key: share.bounds(scenario)[::-1] for scenario in state.study.scenarios}
        found = Sum(state.read, {u: state.ledger.total(u, *spans[u[0]]) for u in self._units})
        own = reached = share.shard, share.shard + 1
        self._write(own, found)
        # Listed only now, so that of two shards that end together one sees the other.
        with contextlib.suppress(OSError):
            self._held = set(names_in(self._path))
        sums, size = [found], 1
        while size < share.shards:
            start = (share.shard // size ^ 1) * size
            if (ranges := self._cover(start, size)) is None:
                break
            try:
                sums += [*map(self._read, ranges)]
            except (OSError, parts.DamageError, msgspec.DecodeError):
                break
            reached = min(reached[0], start), min(max(reached[1], start + size), share.shards)
            size *= 2
        if reached != own:
            self._write(reached, found := _added(sums))
        return found if reached == (0, share.shards) else None

    def _cover(self, start: int, size: int) -> list[_Range] | None:
        """The fewest stored ranges that make up an aligned one. None if any shard is missing."""
        whole = start, min(start + size, self._share.shards)
        if start >= self._share.shards:
            return []
        if self._name(whole) in self._held:
            return [whole]
        if size == 1 or (first := self._cover(start, size // 2)) is None:
            return None
        second = self._cover(start + size // 2, size // 2)
        return None if second is None else first + second

    def unheard_of(self) -> list[int]:
        """The other shards that had stored no totals when this one did."""
        others = (k for k in range(self._share.shards) if k != self._share.shard)
        return [k for k in others if self._name((k, k + 1)) not in self._held]

    def forget(self, shards: Collection[int]) -> None:
        """Remove all that takes these shards for done."""
        sizes = [1 << k for k in range(self._share.shards.bit_length() + 1)]
        starts = {(k - k % size, size) for k in shards for size in sizes}
        names = {self._name((k, min(k + size, self._share.shards))) for k, size in starts}
        with contextlib.suppress(InputError, RunError):
            for name in names & self._held:
                remove_file(self._path / name)

    def records(self, found: Sum) -> list[tuple[Unit, int, int, Tally]] | None:
        """One for each tally, from the sum of all shards, if that can stand for the parts."""
        sizes = {unit: self._share.size(scenario) for unit, scenario in self._units.items()}
        if any(found.tallies.get(unit, Tally()).attempted != n for unit, n in sizes.items()):
            return None
        paths = {f"{self._folder.parts}/{name}": was for name, was in found.files.items()}
        with contextlib.suppress(OSError):
            if all(stamp(path) == was and os.access(path, os.R_OK) for path, was in paths.items()):
                return [(unit, 0, size, found.tallies[unit]) for unit, size in sizes.items()]
        return None

    def _read(self, shards: _Range) -> Sum:
        body = parts.unsealed(read_file(self._path / self._name(shards)))
        held = msgspec.json.decode(body, type=_Stored)
        return Sum(held.files, {unit: t for unit, _, _, t in parts.decode(bytes(held.records))})

    def _write(self, shards: _Range, found: Sum) -> None:
        records = parts.encode((u, 0, t.attempted, t) for u, t in found.tallies.items() if t.counts)
        body = msgspec.json.encode(_Stored(found.files, msgspec.Raw(b"[" + records.text + b"]")))
        with contextlib.suppress(InputError, RunError):
            update_file(self._path / self._name(shards), parts.sealed(body))
            self._held.add(self._name(shards))


def _added(sums: Iterable[Sum]) -> Sum:
    files: dict[str, Stamp] = {}
    tallies: dict[Unit, list[Tally]] = {}
    for each in sums:
        # Of two stamps of one file, the older shows that it has changed.
        files |= {name: min(at, files.get(name, at)) for name, at in each.files.items()}
        for unit, tally in each.tallies.items():
            tallies.setdefault(unit, []).append(tally)
    return Sum(files, {unit: total(each) for unit, each in tallies.items()})
