"""How often ``select(anisotropy="auto")``, and so ``geoxr analyze``, keeps anisotropy."""

import numpy as np

from tests.fields import lattice, simulate

# Sites, nugget, range and the true ratio, on 1 km² with a total variance of 1.
SETTINGS = [
    (40, 0.3, 100, 1),
    (100, 0.1, 200, 1),
    (100, 0.6, 60, 1),
    ("10 × 10", 0.3, 100, 1),
    (100, 0.1, 300, 0.25),
]


def is_kept(sites, nugget, reach, ratio, seed):
    generator = np.random.default_rng([seed, 1])
    points = lattice(10, 100.0) if isinstance(sites, str) else 1000 * generator.random((sites, 2))
    ds = simulate(
        seed=seed, nugget=nugget, sill=1 - nugget, reach=reach, points=points / [ratio, 1]
    )
    ds = ds.assign_coords(x=ds.x * ratio)
    return "anisotropy_ratio" in ds.spatlm.select(anisotropy="auto").parameter


def main(fields=100):
    print("| Sites | Nugget | Range | True ratio | Kept |\n|---|---|---|---|---|")
    for setting in SETTINGS:
        share = np.mean([is_kept(*setting, seed) for seed in range(fields)])
        print("|", " | ".join(map(str, setting)), f"| {share:.0%} |", flush=True)
