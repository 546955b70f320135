"""The versions of the software that makes the results."""

from collections.abc import Mapping, Sequence

from fastsim.engine.model.study import ResolvedStudy


def software(study: ResolvedStudy | None = None) -> dict[str, str]:
    """With what else a study's code runs on, such as R. One read from a folder has no code."""
    import platform
    from importlib.metadata import version

    import numpy as np
    import scipy

    recipes = filter(None, study.recipes if study else ())
    return {
        "fastsim": version("fastsim-stats"),
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
        **dict(sorted(pair for recipe in recipes for pair in recipe.software.items())),
    }


def all_versions(sets: Sequence[Mapping[str, str]]) -> dict[str, str]:
    """Each part's versions, joined by "and"."""
    names = dict.fromkeys(name for each in sets for name in each)
    return {name: " and ".join(sorted({s[name] for s in sets if name in s})) for name in names}


def mixed_versions(sets: Sequence[Mapping[str, str]], lead: str) -> str:
    """The parts that had several versions, after `lead`; or nothing."""
    mixed = [f"{name} {text}" for name, text in all_versions(sets).items() if " and " in text]
    return lead + ", ".join(mixed) if mixed else ""
