"""What a large run folder costs: the last of many shards, and the export of kept replicates."""

import resource
import statistics
import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import fastsim as fs
from experiments.benchmarks.engine import grid, peak_megabytes
from experiments.benchmarks.harness import FASTSIM, Row

SHARDS, SCENARIOS, REPLICATES, TURNS = 1000, 100, 4000, 5
KEEP = "keep_replicates = true\n"


def with_limits(folder: Path) -> Path:
    """Its bias-eliminated coverage needs every kept replicate."""
    (path := folder / "limits.toml").write_text(
        f'{KEEP}replicates = {REPLICATES}\nseed = 1\ndata = {{ generator = "meta-effects", '
        f"variances = [1, 1, 2] }}\nvary.effect = {[k / SCENARIOS for k in range(SCENARIOS)]}\n"
        'methods.pooled.method = "meta-pooled"\n'
    )
    return path


def kept(path: Path) -> Path:
    (copy := path.with_stem("kept")).write_text(KEEP + path.read_text())
    return copy


def fill(path: Path, shards: range) -> None:
    warnings.simplefilter("ignore", UserWarning)
    study = fs.Study.from_file(path)
    for k in shards:
        study.run(path.with_suffix(""), shard=(k, SHARDS), workers=1)


def seconds(path: Path, out: Path, shard: int) -> float:
    """The CPU time of the command, whose files are then removed again."""
    before, began = set(out.rglob("*")), resource.getrusage(resource.RUSAGE_CHILDREN)
    command = "run", path, "--out", out, "--shard", f"{shard}/{SHARDS}", "--workers", "1"
    subprocess.run([*FASTSIM, *command], check=True, capture_output=True)
    spent = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(began[:2])
    assert (out / "summary.csv").exists() == (shard == SHARDS - 1)
    for file in filter(Path.is_file, set(out.rglob("*")) - before):
        file.unlink()
    return spent


def against_the_first(work: str, path: Path, shard: int, turns: int, target: float | None) -> Row:
    def first() -> float:
        with tempfile.TemporaryDirectory() as empty:
            return seconds(path, Path(empty), 0)

    pairs = [(seconds(path, path.with_suffix(""), shard), first()) for _ in range(turns)]
    ours, theirs = map(statistics.median, zip(*pairs, strict=True))
    return Row(work, ours, "the first", theirs, target, True, "s")


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name, ProcessPoolExecutor() as pool:
        folder, last = Path(name), SHARDS - 1
        plain, limits = grid(folder, SCENARIOS, REPLICATES), with_limits(folder)
        paths = {plain: last, kept(plain): last, limits: last - 1}
        work = [(path, range(k, stop, 2)) for path, stop in paths.items() for k in (0, 1)]
        list(pool.map(fill, *zip(*work, strict=True)))
        names = ["", ", kept replicates", " but one, kept replicates with limits"]
        for text, (path, shard) in zip(names, paths.items(), strict=True):
            yield against_the_first(f"of {SHARDS:,} shards the last{text}", path, shard, TURNS, 1.5)
        fill(limits, range(last - 1, last))
        yield against_the_first(
            "the last of those, which reads all that are kept", limits, last, 1, None
        )

        fs.Study.from_file(kept(plain)).run(folder / "large", replicates=10**7 // SCENARIOS)
        export = "summary", folder / "large", "--replicates", "--format", "csv"
        peak = peak_megabytes(*FASTSIM, *export)
        yield Row("exporting 10⁷ kept replicates", peak, "300 MB", 300, 1, True, "MB")
