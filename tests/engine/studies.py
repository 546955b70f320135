"""Small studies that the engine's tests share."""

import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy import special

import fastsim as fs

FASTSIM = [sys.executable, "-m", "fastsim"]

TABLES = """\
replicates = 1000
seed = 1
null = { shift = 0 }
compare_to = "local"

[data]
generator = "latent-shift"
rows = 3
columns = 4

[vary]
n = [20, 40]
shift = [0, 0.5]

[methods.cumulative]
method = "step-test"
odds_ratio = "cumulative"

[methods.local]
method = "step-test"
odds_ratio = "local"
"""

MEANS = """\
replicates = 600
seed = 3
alpha = [0.01, 0.05]
null = { mu = 0 }
compare_to = "t"

[data]
generator = "mine.py:draw"
n = 12

[vary]
mu = [0, 0.5]

[truth]
mean = "mu"

[methods.t]
method = "mine.py:t_test"

[methods.noisy]
method = "mine.py:noisy"
"""

MINE = """\
from scipy import special

SPREAD = 1.0


def draw(rng, n, mu):
    return rng.normal(mu, SPREAD, n)


def t_test(x):
    mean, se = x.mean(), x.std(ddof=1) / len(x) ** 0.5
    p = 2 * special.stdtr(len(x) - 1, -abs(mean / se))
    return dict(p_value=p, estimate=mean, se=se, lower=mean - 2 * se, upper=mean + 2 * se)


def noisy(x, rng):
    if x[0] > 2:
        raise ValueError("too large")
    return {"p_value": rng.random(), "estimate": x[0]}
"""


def write(folder, text=TABLES, code=MINE, name="study.toml"):
    Path(folder, "mine.py").write_text(code)
    Path(folder, name).write_text(text)
    return Path(folder, name)


def command(*arguments, **options):
    """The real command, in a process of its own."""
    options = {"capture_output": True, "text": True, "timeout": 200} | options
    return subprocess.run([*FASTSIM, *map(str, arguments)], **options)


def draw(rng, n=10, mu=0.0):
    return rng.normal(mu, 1, n)


def t_test(x):
    n, mean = len(x), x.mean()
    se = np.sqrt((x - mean) @ (x - mean) / (n * (n - 1)))
    reach = special.stdtrit(n - 1, 0.975) * se
    return {
        "p_value": 2 * special.stdtr(n - 1, -abs(mean / se)),
        "estimate": mean,
        "se": se,
        "lower": mean - reach,
        "upper": mean + reach,
    }


def study(methods, data=draw, replicates=200, seed=1, **settings):
    methods = methods if isinstance(methods, dict) and "method" not in methods else {"m": methods}
    return fs.Study(data=data, methods=methods, replicates=replicates, seed=seed, **settings)


def run(methods, data=draw, **settings):
    return study(methods, data, **settings).run(workers=1)


def row(results, measure, versus=None, **where):
    """The one record of the summary that matches."""
    wanted = {"measure": measure, "versus": versus, **where}
    (found,) = [r for r in results._summary.records if all(r[k] == v for k, v in wanted.items())]
    return found
