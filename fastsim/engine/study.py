"""A study: scenarios, methods and replicates, from Python or from a file."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from fastsim.core.errors import located
from fastsim.engine.define.definition import Plan
from fastsim.engine.define.recipes import Workshop
from fastsim.engine.define.study_file import locate, read_study, with_files_read
from fastsim.engine.execute.run import Launch
from fastsim.engine.results.results import Results
from fastsim.report.tables import failure_lines, warning_lines

if TYPE_CHECKING:
    import pandas as pd

    from fastsim.engine.evaluate.replay import Replay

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
        scenarios: "Sequence[Mapping[str, Any]] | pd.DataFrame | _PathLike | None" = None,
        alpha: float | Sequence[float] = 0.05,
        null: Mapping[str, Any] | Sequence[Mapping[str, Any]] | bool | None = None,
        compare_to: str | None = None,
        truth: Mapping[str, Any] | float | str | Callable[..., Any] | None = None,
        title: str = "",
        description: str = "",
        reference: Sequence[Mapping[str, Any]] | _PathLike | None = None,
        measures: str | Sequence[str] | None = None,
        keep_replicates: bool = False,
        size_adjusted: bool = False,
        target_mcse: float | None = None,
        bradley: Literal["liberal", "stringent"] = "liberal",
        level: float = 0.95,
    ) -> None:
        given = {key: value for key, value in locals().items() if key != "self"}
        defaults = Study.__init__.__kwdefaults__ or {}
        definition = {k: v for k, v in given.items() if k not in defaults or v is not defaults[k]}
        self._resolve(definition, Workshop(Path()), None)

    @classmethod
    def from_file(cls, path: _PathLike) -> Self:
        """From a study file, or from the name of a bundled study."""
        study, file = cls.__new__(cls), locate(path)
        study._resolve(*read_study(file), file)
        return study

    def _resolve(
        self, definition: Mapping[str, Any], workshop: Workshop, file: Path | None
    ) -> None:
        self._file, self._workshop = file, workshop
        with located(file):
            self._plan = Plan(with_files_read(definition, workshop.folder), workshop)

    @property
    def scenarios(self) -> list[dict[str, Any]]:
        """Each scenario's level of each factor."""
        return [dict(scenario.labels) for scenario in self._plan.scenarios]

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
        results = Launch(**options, warn=cautions.append).run(self._plan)
        cautions += results._cautions() if results.complete else []
        if results._has_troubles:
            cautions += [*failure_lines(results._digest), *warning_lines(results._digest)]
        if cautions:
            warnings.warn("\n".join(cautions), stacklevel=2)
        return results

    def solve(
        self,
        parameter: str,
        power: float = 0.8,
        *,
        between: tuple[float, float] | None = None,
        method: str | Sequence[str] | None = None,
        tolerance: float = 0.01,
        seed: int | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> "pd.DataFrame":
        """The smallest sample size, or the effect, that reaches a power.

        There is one row for each method in each scenario that is not null. `tolerance` is the
        relative error of a sample size; twice as much takes a quarter of the time.
        """
        import pandas as pd

        from fastsim.engine.execute.pool import Pool
        from fastsim.engine.solve.solver import Solver

        solver = Solver(
            plan=self._plan,
            parameter=parameter,
            power=power,
            between=between,
            methods=[method] if isinstance(method, str) else method or (),
            tolerance=tolerance,
            seed=seed,
        )
        with Pool(self._plan.job(), workers, scheduler) as pool:
            return pd.DataFrame(solver.solve(pool))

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

        return replay(self._plan, where or {}, replicate, seed, pdb)

    def __repr__(self) -> str:
        plan = self._plan
        return (
            f"<Study {plan.settings.title or plan.recipe.name!r}: {len(plan.scenarios):,} "
            f"scenarios, {len(plan.methods):,} methods, {plan.settings.replicates:,} replicates>"
        )
