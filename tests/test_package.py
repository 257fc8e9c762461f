import ast
import subprocess
import sys
from pathlib import Path

import geoxr

# A layer may import those before it.
LAYERS = ["core", "intake", "formula", "results", "io", "steps"]


def imports(layer):
    for path in (Path(geoxr.__file__).parent / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield node.module
            elif isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)


def test_imports_point_toward_the_core():
    for at, layer in enumerate(LAYERS):
        above = tuple(f"geoxr.{name}" for name in [*LAYERS[at + 1 :], "plot", "cli", "accessor"])
        assert not [name for name in imports(layer) if name.startswith(above)]
    assert not {name.split(".")[0] for name in imports("core")} & {"xarray", "pandas", "matplotlib"}


def test_importing_geoxr_loads_no_library_beyond_xarrays():
    code = (
        "import sys, xarray; before = set(sys.modules); import geoxr; "
        "new = {name.split('.')[0] for name in set(sys.modules) - before}; "
        "print(*new - sys.stdlib_module_names)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert loaded.stdout.split() == ["geoxr"]


def test_every_public_name_resolves():
    assert all(hasattr(geoxr, name) for name in geoxr.__all__)
