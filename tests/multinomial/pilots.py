"""Simulated tables of taxa, and their test in plain NumPy.

`python -m tests.multinomial.pilots` writes the table in tests/data.
"""

import numpy as np
import pandas as pd


def shares(taxa, ratio=1.0, decay=1.3):
    """Of two groups. The second has `ratio` times the weight in categories 1, 6, 11, ... from 0."""
    weights = np.tile(np.arange(1.0, taxa + 1) ** -decay, (2, 1))
    weights[1, 1::5] *= ratio
    return weights / weights.sum(axis=1, keepdims=True)


def pilot(taxa=100, n=15, ratio=2.0, phi=0.02, seed=1, decay=1.3):
    """The counts with taxa as rows, and the samples. Both have their names as the index."""
    rng, names = np.random.default_rng(seed), [f"S{k + 1:02}" for k in range(2 * n)]
    own = [rng.dirichlet(p * (1 - phi) / phi, n) for p in shares(taxa, ratio, decay)]
    counts = rng.multinomial(rng.integers(8000, 30_000, 2 * n), np.vstack(own))
    samples = {"group": np.repeat(["control", "treated"], n), "sex": np.resize(["f", "m"], 2 * n)}
    table = pd.DataFrame(counts.T, [f"otu{k + 1}" for k in range(taxa)], names)
    return table, pd.DataFrame(samples, names)


def plain_parts(counts, group, stratum):
    """Each category's part of the composition test's statistic."""
    seen, parts = counts.any(axis=0), np.zeros(counts.shape[1])
    z = np.log(counts[:, seen] + 0.5)
    z -= z.mean(axis=1, keepdims=True)
    for own in np.unique(stratum):
        z[stratum == own] -= z[stratum == own].mean(axis=0)
    z /= z.std(axis=0, ddof=len(np.unique(stratum)))
    for own in np.unique(group):
        parts[seen] += z[group == own].sum(axis=0) ** 2 / np.sum(group == own)
    return parts


if __name__ == "__main__":
    from tests.conftest import DATA

    table, samples = pilot()
    table["taxonomy"] = [f"k__Bacteria; g__Simulated{k + 1}" for k in range(len(table))]
    table.to_csv(DATA / "simulated-taxa.csv", index_label="#OTU ID")
    samples.to_csv(DATA / "simulated-samples.csv", index_label="sample")
