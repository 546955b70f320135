"""The stored rows of users' own measures, in one file for each measure of a complete study."""

from pathlib import Path

import msgspec

from fastsim.core.streams import digest
from fastsim.engine.model.study import ResolvedStudy
from fastsim.engine.model.summary import Measured
from fastsim.engine.store.files import update_file
from fastsim.engine.store.reading import read_file


class MeasuredFiles:
    def __init__(self, path: Path) -> None:
        self.path = path

    def _file(self, study: ResolvedStudy, name: str) -> Path:
        """Named by all that the rows depend on but the true values, which they list."""
        basis = digest(
            [name, study.own_measures[name].version],
            [[scenario.key, scenario.labels] for scenario in study.scenarios],
            {label: method.key for label, method in study.methods.items()},
            [study.replicates, study.target_mcse, study.alpha, study.compare_to],
        )
        return self.path / f"{basis.hex()[:20]}.json"

    def read(self, study: ResolvedStudy) -> dict[str, Measured]:
        """A damaged, unreadable or outdated file is passed over."""
        found, scenarios = {}, {scenario.id: scenario for scenario in study.scenarios}
        for name in study.own_measures:
            try:
                held = msgspec.json.decode(read_file(self._file(study, name)), type=Measured)
                if all(scenarios[s].estimand(m, t).value == x for s, m, t, x in held.truths):
                    found[name] = held
            except (OSError, KeyError, msgspec.DecodeError):
                continue
        return found

    def add(self, study: ResolvedStudy, measured: dict[str, Measured]) -> None:
        for name, rows in measured.items():
            update_file(self._file(study, name), msgspec.json.encode(rows))
