"""The `fastsim` command: its subcommands, and the exit status of each kind of error."""

import gc
import os
import pkgutil
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NoReturn, cast

import click

from fastsim import engine
from fastsim.cli.output import say
from fastsim.core import memory
from fastsim.core.errors import InputError, RunError, unknown


class _LazyGroup(click.Group):
    """Imports a subcommand only when it is used, so that none waits for another's libraries."""

    def __init__(
        self, name: str, noun: str, targets: Callable[[], Mapping[str, str]], **settings: Any
    ) -> None:
        super().__init__(name, **settings)
        self.noun, self.targets = noun, cache(targets)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.targets())

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in self.targets():
            raise unknown(self.noun, cmd_name, self.targets())
        return cast(click.Command, pkgutil.resolve_name(self.targets()[cmd_name]))


def _models() -> dict[str, str]:
    """Another package may add a model, but cannot replace one of fastsim's."""
    from importlib.metadata import entry_points

    points = sorted(entry_points(group="fastsim.fits"), key=lambda point: point.name)
    own = {point.name: point.value for point in points if point.module.startswith("fastsim.")}
    return {point.name: point.value for point in points} | own


fit = _LazyGroup("fit", "model", _models, help="Fit a model to real data.")
command = _LazyGroup(
    "fastsim",
    "command",
    lambda: {
        "run": "fastsim.cli.run:run",
        "summary": "fastsim.cli.folder:summary",
        "status": "fastsim.cli.folder:status",
        "report": "fastsim.cli.report:report",
        "plot": "fastsim.cli.plot:plot",
        "merge": "fastsim.cli.folder:merge",
        "replay": "fastsim.cli.replay:replay",
        "export": "fastsim.cli.export:export",
        "submit": "fastsim.cli.submit:submit",
        "solve": "fastsim.cli.solve:solve",
        "fit": "fastsim.cli.entry:fit",
        "list": "fastsim.cli.catalog:list_",
        "new": "fastsim.cli.new:new",
        "info": "fastsim.cli.catalog:info",
    },
    help="Monte Carlo size and power of statistical tests.",
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
click.version_option(package_name="fastsim-stats", prog_name="fastsim")(command)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Exits with 0 when done, 2 on bad input, 1 on a failure and 130 when interrupted."""
    # Imports make many objects and no garbage: collecting after every 700 slows the start.
    gc.set_threshold(100_000)
    memory.reserve_little(alone=True)
    if sys.argv[1:2] == ["run"]:
        # The workers are the parallelism. OpenBLAS's threads would spin beside them as it loads.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    status = run(arguments)
    if status == 130:
        engine.exit_at_once(status)
    gc.freeze()
    sys.exit(status)


def run(arguments: Sequence[str] | None = None) -> int:
    try:
        if os.environ.get("FASTSIM_SIMD"):
            engine.check_simd()
        return command.main(arguments, "fastsim", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except (click.Abort, KeyboardInterrupt):
        say("Interrupted.")
        return 130
    except (InputError, RunError) as error:
        say(f"Error: {error}")
        return 2 if isinstance(error, InputError) else 1
    except Exception as error:
        if memory.is_out_of_memory(error):
            say(f"Error: {memory.out_of_memory()}")
        elif isinstance(error, OSError):
            place = f"{os.fsdecode(error.filename)}: " if error.filename else ""
            say(f"Error: {place}{error.strerror or error}.")
        else:
            raise
        return 1
