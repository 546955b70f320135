"""A study: scenarios, methods and replicates, from Python or from a file."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from fastsim.core.errors import located
from fastsim.engine.define.definition import Definition
from fastsim.engine.define.recipes import RecipeLoader
from fastsim.engine.define.settings import check_measures
from fastsim.engine.define.study_file import locate, read_study, with_files_read
from fastsim.engine.execute.machine import check_simd
from fastsim.engine.execute.run import RunOptions, run
from fastsim.engine.results.results import Results

if TYPE_CHECKING:
    import pandas as pd

    from fastsim.display.records import Record
    from fastsim.display.tables import Grid
    from fastsim.engine.evaluate.replay import Replay
    from fastsim.engine.solve.solver import Solver

_Component = Mapping[str, Any] | str | Callable[..., Any]
_PathLike = str | os.PathLike[str]


class Study:
    """The keywords are the keys of a study file; docs/study-files.md explains each.

    Everything is checked here, and a fault raises `fastsim.InputError`.
    """

    def __init__(
        self,
        *,
        data: _Component,
        methods: Mapping[str, _Component],
        replicates: int,
        seed: int,
        vary: Mapping[str, Any] | None = None,
        prior: Mapping[str, Mapping[str, Any]] | None = None,
        scenarios: "Sequence[Mapping[str, Any]] | pd.DataFrame | _PathLike | None" = None,
        alpha: float | Sequence[float] = 0.05,
        null: Mapping[str, Any] | Sequence[Mapping[str, Any]] | bool | None = None,
        compare_to: str | None = None,
        truth: Mapping[str, Any] | float | str | Callable[..., Any] | None = None,
        title: str = "",
        description: str = "",
        reference: Sequence[Mapping[str, Any]] | _PathLike | None = None,
        measures: _Component | Sequence[_Component] | None = None,
        keep_replicates: bool = False,
        size_adjusted: bool = False,
        target_mcse: float | None = None,
        bradley: Literal["liberal", "stringent"] = "liberal",
        level: float = 0.95,
        failures: Literal["exclude", "accept"] = "exclude",
        time_limit: float | None = None,
        on_crash: Literal["stop", "count"] = "stop",
    ) -> None:
        given = {key: value for key, value in locals().items() if key != "self"}
        defaults = Study.__init__.__kwdefaults__ or {}
        stated = {k: v for k, v in given.items() if k not in defaults or v is not defaults[k]}
        self._define(stated, RecipeLoader(Path()), None)

    @classmethod
    def from_file(cls, path: _PathLike) -> Self:
        """From a study file, or from the name of a bundled study."""
        study, file = cls.__new__(cls), locate(path)
        study._define(*read_study(file), file)
        return study

    def _define(self, stated: Mapping[str, Any], loader: RecipeLoader, file: Path | None) -> None:
        with located(file), closing(loader):
            self._definition = Definition(with_files_read(stated, loader.folder), loader)

    @property
    def scenarios(self) -> list[dict[str, Any]]:
        """Each scenario's level of each factor."""
        return [dict(scenario.labels) for scenario in self._definition.scenarios]

    def run(
        self,
        out: _PathLike | None = None,
        *,
        replicates: int | None = None,
        seed: int | None = None,
        workers: int | None = None,
        shard: str | tuple[int, int] | None = None,
        exact: bool = False,
        scheduler: str | None = None,
        recompute: bool = False,
        progress: bool | None = None,
    ) -> Results:
        """Run the study, or with `out` whatever that folder still lacks of it.

        `workers` defaults to the CPUs that this process may use; with 1, your own functions run in
        this process. `shard` is "I/N" or (I, N), with I from 0. `exact` sums over every possible
        data set. `scheduler` is the address of a Dask cluster. `recompute` lets a changed study
        take over a folder. `progress` forces the bar on or off.
        """
        options = {key: value for key, value in locals().items() if key != "self"}
        cautions: list[str] = []
        results = self._run(**options, warn=cautions.append)
        cautions += results._cautions() if results.complete else []
        cautions += results._trouble_lines()
        if cautions:
            warnings.warn("\n".join(cautions), stacklevel=2)
        return results

    def solve(
        self,
        parameter: str,
        power: float = 0.8,
        *,
        out: _PathLike | None = None,
        between: tuple[float, float] | None = None,
        method: str | Sequence[str] | None = None,
        measure: Literal["rejection_rate", "any_power", "all_power"] = "rejection_rate",
        term: str | None = None,
        tolerance: float = 0.01,
        seed: int | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        recompute: bool = False,
        progress: bool | None = None,
    ) -> "pd.DataFrame":
        """The smallest sample size, or the effect, that reaches a power.

        There is one row for each method in each scenario that is not null. `tolerance` is the
        relative error of a sample size; twice as much takes a quarter of the time. Among
        several hypotheses, `measure` or `term` says which power is wanted.
        The frame's `attrs["hypotheses"]` says what each method tests. With `out` the search is
        stored in that folder, and resumed from it. The last four options are those of `run`.
        """
        import pandas as pd

        solver = self._solver(
            parameter=parameter,
            power=power,
            between=between,
            methods=[method] if isinstance(method, str) else method or (),
            measure=measure,
            term=term,
            tolerance=tolerance,
            seed=seed,
        )
        cautions: list[str] = []
        answers = solver.solve(
            out=out,
            workers=workers,
            scheduler=scheduler,
            recompute=recompute,
            progress=progress,
            warn=cautions.append,
        )
        if cautions := cautions + answers.cautions:
            warnings.warn("\n".join(cautions), stacklevel=2)
        frame = pd.DataFrame(answers.records)
        frame.attrs["hypotheses"] = answers.hypotheses
        return frame

    def replay(
        self,
        where: Mapping[str, Any] | None = None,
        replicate: int = 0,
        *,
        seed: int | None = None,
        pdb: bool = False,
    ) -> "Replay":
        """One replicate's data and outcomes, in the scenario that has these levels.

        With `pdb` the debugger opens where your code raised, or else at the start of each method.
        """
        from fastsim.engine.evaluate.replay import replay

        check_simd()
        return replay(self._definition, where or {}, replicate, seed, pdb)

    def export(
        self,
        path: _PathLike,
        where: Mapping[str, Any] | None = None,
        *,
        replicates: int | Iterable[int] | None = None,
        seed: int | None = None,
    ) -> None:
        """Write the data sets that a run analyses as one long table, to a .csv or .parquet file.

        `where` gives a level, or a list of levels, of any factors. `replicates` is their number in
        each scenario, or those that are wanted, as in `range(100, 200)` or `[3, 17]`.
        """
        if cautions := self._export(Path(path).expanduser(), where or {}, replicates, seed):
            warnings.warn("\n".join(cautions), stacklevel=2)

    def __repr__(self) -> str:
        found = self._definition
        return (
            f"<Study {found.settings.title or found.recipe.name!r}: {len(found.scenarios):,} "
            f"scenarios, {len(found.methods):,} methods, {found.settings.replicates:,} replicates>"
        )

    # What follows is for the command line, which prints as it goes and has further options.

    def _run(self, **options: Any) -> Results:
        return run(self._definition, RunOptions(**options))

    def _export(self, *arguments: Any) -> list[str]:
        from fastsim.engine.execute.export import export

        check_simd()
        return export(self._definition, *arguments)

    def _check_measures(self, measures: Sequence[str]) -> None:
        check_measures(measures, self._definition.own_measures)

    def _dry_run(self, **options: Any) -> "tuple[list[Record], Grid]":
        from fastsim.engine.execute.dry_run import dry_run

        return dry_run(self._definition, RunOptions(**options))

    def _submit(self, out: Path, **options: Any) -> str | None:
        from fastsim.engine.execute.submit import submit

        return submit(self._definition, out, **options)

    def _solver(self, **options: Any) -> "Solver":
        from fastsim.engine.solve.solver import Solver

        return Solver(definition=self._definition, **options)
