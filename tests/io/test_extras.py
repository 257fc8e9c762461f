import shlex
import sys
import tomllib
from pathlib import Path

import pytest

from geoxr.io.extras import optional
from tests.said import refused

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]


@pytest.mark.parametrize(
    ("module", "extra"),
    [("rasterio", "gis"), ("pyogrio.raw", "gis"), ("distributed", "distributed")],
)
def test_the_install_line_names_the_libraries_of_the_extra(monkeypatch, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    with refused("file.missing_extra", extra=extra) as caught:
        optional(module, "This")
    line = caught.value.notice.figures["requirements"]
    assert shlex.split(line) == PROJECT["optional-dependencies"][extra]
