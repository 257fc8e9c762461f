import ast
import inspect
import pydoc
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import geoxr
from geoxr import catalog
from geoxr.catalog import STEPS
from geoxr.report import sections

pytestmark = pytest.mark.slow

PACKAGE = Path(geoxr.__file__).parent
# Each may import those before it. A module takes the longest name that it matches.
LAYERS = """
    _version text notices errors limits catalog arguments
    core.runtime core.model core.solvers core.estimation core
    intake.cells intake.coordinates intake.storage intake formula
    results.memory results.units results.integrity results.record broadcast.labels results
    io steps plot report broadcast datasets accessor analysis inspection cli
""".split()  # noqa: SIM905


def rank(module):
    matches = [layer for layer in LAYERS if f"{module}.".startswith(f"geoxr.{layer}.")]
    return LAYERS.index(max(matches, key=len))


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_imports_point_toward_the_core():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py", PACKAGE / "__main__.py"}:
        module, names = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts), set()
        for name in imports(path):
            names.add(name.split(".")[0])
            if name.startswith("geoxr."):
                assert rank(name) <= rank(module), f"{module} imports {name}"
                if module.startswith(("geoxr.plot", "geoxr.report")):
                    assert not name.startswith("geoxr.steps"), f"{module} imports {name}"
        if module.startswith("geoxr.core"):
            assert not names & {"xarray", "pandas", "matplotlib"}, module


@pytest.mark.parametrize("step", STEPS)
def test_a_step_has_its_help_its_schema_and_its_section(step):
    accessor = xr.Dataset().spatlm
    method = getattr(accessor, step)
    assert step in dir(accessor)
    assert "ds" not in inspect.signature(method).parameters
    assert method.__doc__.splitlines()[0] in pydoc.render_doc(method, renderer=pydoc.plaintext)
    assert (PACKAGE.parent / "schemas" / f"v{STEPS[step].since}" / f"{step}.json").is_file()
    assert {"frame", "section"} <= vars(sections.of(step)).keys()


@pytest.mark.parametrize("step", STEPS.values(), ids=STEPS)
def test_the_functions_that_an_entry_names_exist(step):
    plan = (step.check, step.room, step.defaults, step.obstacle, step.joint, step.sharing)
    paths = filter(None, (*plan, step.writer, step.polygons, step.table, step.site_columns))
    assert all(callable(catalog.function(path)) for path in paths)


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
