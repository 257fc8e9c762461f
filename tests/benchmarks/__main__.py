"""Run the benchmarks: ``python -m tests.benchmarks [NAME ...]``, on an otherwise idle machine."""

import platform
import sys
import warnings
from importlib import metadata

import geoxr
from geoxr.core.runtime.threads import cores
from tests.benchmarks import (
    analyses,
    cleaning,
    correlated,
    counts,
    exact,
    joining,
    large,
    passes,
    prescribing,
    reading,
    refits,
    responses,
    robust,
    sampling,
    simulation,
    trials,
    wider,
)

BENCHMARKS = {
    "fit": exact.fit,
    "kriging": exact.kriging,
    "import": exact.importing,
    "influence": refits.influence,
    "deletion": refits.deletion,
    "bootstrap": refits.bootstrap,
    "robust": robust.contamination,
    "wider": wider.small,
    "passes": passes.log,
    "satellite": wider.satellite,
    "simulation": simulation.realizations,
    "prescribe": prescribing.million,
    "plan": sampling.plan,
    "large-bootstrap": refits.large_bootstrap,
    "vecchia": large.vecchia,
    "read": reading.tables,
    "join": joining.points,
    "clean": cleaning.logs,
    "responses": responses.twelve,
    "varieties": trials.random_varieties,
    "factor": trials.fixed_varieties,
    "shared": trials.shared_labels,
    "correlated": correlated.responses,
    "counts": counts.poisson,
    "commands": analyses.commands,
    "wait": analyses.wait,
    "fields": analyses.fields,
    "release": analyses.beside_release,
}


def main(names):
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"Unknown benchmark {unknown.pop()}. Choose from {', '.join(BENCHMARKS)}.")
    warnings.simplefilter("ignore", geoxr.GeoxrWarning)
    peers = ("numpy", "gpboost", "gstlearn", "pykrige")
    versions = (f"{name} {metadata.version(name)}" for name in peers)
    print(
        f"{cores()} cores, {platform.machine()}, Python {platform.python_version()}",
        *versions,
        sep=", ",
    )
    print("\n| Work | geoxr | Compared with | Result |\n|---|---|---|---|")
    missed = []
    for name in names or BENCHMARKS:
        for *cells, bound, kept in BENCHMARKS[name]():
            print("|", " | ".join(cells), "|", flush=True)
            if not kept:
                missed.append(f"- {cells[0]}: {cells[3] or cells[1]}, but should be {bound}")
    if missed:
        print("\nThese missed their bounds:\n", *missed, sep="\n")


if __name__ == "__main__":
    main(sys.argv[1:])
