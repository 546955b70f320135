"""The versions of the software that makes the results."""


def software() -> dict[str, str]:
    import platform
    from importlib.metadata import version

    import numpy as np
    import scipy

    return {
        "fastsim": version("fastsim-stats"),
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
    }
