"""``python -m tests.benchmarks.calibration [MODULE ...] [--fields N]``: all modules by default."""

import argparse
import importlib
import pkgutil
import warnings
from pathlib import Path

import geoxr


def main():
    names = [each.name for each in pkgutil.iter_modules([str(Path(__file__).parent)])]
    found = {n: importlib.import_module(f"{__package__}.{n}") for n in names if n != "__main__"}
    modules = {name: module for name, module in found.items() if hasattr(module, "main")}
    parser = argparse.ArgumentParser(prog=f"python -m {__package__}")
    parser.add_argument("modules", nargs="*", help=f"any of {', '.join(modules)}")
    parser.add_argument("--fields", type=int, help="fields for each row, for a quicker look")
    given = parser.parse_args()
    if unknown := set(given.modules) - set(modules):
        parser.error(f"there is no module {min(unknown)!r}")
    warnings.simplefilter("ignore", geoxr.GeoxrWarning)
    for name in given.modules or modules:
        print(f"\n## {modules[name].__doc__.splitlines()[0]}\n", flush=True)
        modules[name].main(*[given.fields] if given.fields else [])


if __name__ == "__main__":
    main()
