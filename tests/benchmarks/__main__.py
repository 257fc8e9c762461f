"""Run the benchmarks: ``python -m tests.benchmarks [NAME ...]``, on an otherwise idle machine."""

import platform
import sys
import warnings
from importlib import metadata

import geoxr
from geoxr.core.runtime.threads import cores
from tests.benchmarks import exact, large, refits, robust

BENCHMARKS = {
    "fit": exact.fit,
    "kriging": exact.kriging,
    "import": exact.importing,
    "influence": refits.influence,
    "deletion": refits.deletion,
    "bootstrap": refits.bootstrap,
    "robust": robust.contamination,
    "vecchia": large.vecchia,
    "commands": large.commands,
}


def main(names):
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"Unknown benchmark {unknown.pop()}. Choose from {', '.join(BENCHMARKS)}.")
    warnings.simplefilter("ignore", geoxr.GeoxrWarning)
    versions = (f"{name} {metadata.version(name)}" for name in ("numpy", "gpboost", "pykrige"))
    print(
        f"{cores()} cores, {platform.machine()}, Python {platform.python_version()}",
        *versions,
        sep=", ",
    )
    print("\n| Work | geoxr | Compared with | Result | Target | Met |\n|---|---|---|---|---|---|")
    for name in names or BENCHMARKS:
        for row in BENCHMARKS[name]():
            print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
