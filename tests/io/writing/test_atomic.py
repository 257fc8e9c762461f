import errno
import os
import subprocess
import sys

import pytest
import xarray as xr

from geoxr import notices
from geoxr.io.writing.atomic import replacing, write_archive
from tests.said import refused

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX links and limits")

KILLED = """
import sys
from geoxr.io.writing.atomic import replacing

with replacing(sys.argv[1]) as temporary:
    temporary.write_text("half")
    print("writing", flush=True)
    sys.stdin.read()
"""
# A limit on the size of a file makes the real writer fail part of the way, as a full disk does.
CRAMPED = """
import resource, sys
import numpy as np, xarray as xr
from geoxr.errors import GeoxrError
from geoxr.io.writing.atomic import write_archive

resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))
try:
    write_archive(xr.Dataset({"z": ("site", np.arange(100_000.0))}), sys.argv[1])
except GeoxrError as error:
    print(error.code, flush=True)
"""


def save(path, text="new", **options):
    with replacing(path, **options) as temporary:
        temporary.write_text(text)


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_the_old_file_stays_until_the_new_one_is_whole(write, tmp_path):
    path = write("old")
    with replacing(path) as temporary:
        temporary.write_text("new")
        assert path.read_text() == "old"
    assert contents(tmp_path) == {"field.csv": "new"}


def test_an_archive_reads_back(field, tmp_path):
    write_archive(field, tmp_path / "a.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "a.nc"), field)


def test_an_interrupt_leaves_nothing(tmp_path):
    def interrupted():
        with replacing(tmp_path / "a.csv") as temporary:
            temporary.write_text("half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert contents(tmp_path) == {}


def test_a_disk_that_proves_full_at_the_last_moment(write, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with refused("writing.failed", advice=notices.remedy("writing.advice", errno="ENOSPC")):
        save(write("old"))
    assert contents(tmp_path) == {"field.csv": "old"}


@pytest.mark.slow
@posix
def test_an_archive_that_runs_out_of_room(write, tmp_path):
    command = [sys.executable, "-B", "-c", CRAMPED, write("old", "a.nc")]
    child = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert "writing.netcdf_failed" in child.stdout, child.stderr
    assert contents(tmp_path) == {"a.nc": "old"}


def test_a_kill_keeps_the_old_file(write):
    path = write("old")
    command = [sys.executable, "-c", KILLED, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        assert child.stdout.readline().strip() == b"writing"
        child.kill()
        child.wait()
    assert path.read_text() == "old"
    save(path)
    assert path.read_text() == "new"


@posix
@pytest.mark.parametrize("alias", ["itself", "symlink_to", "hardlink_to"])
def test_the_input_is_never_replaced(write, tmp_path, alias):
    source = target = write("data")
    if alias != "itself":
        target = tmp_path / "alias.csv"
        getattr(target, alias)(source)
    with refused("writing.would_replace_input"):
        save(target, protect=[None, source])
    assert source.read_text() == "data"


def test_a_shapefile_moves_with_its_parts_and_spares_the_input(write, tmp_path):
    def export(**options):
        with replacing(tmp_path / "map.shp", **options) as temporary:
            temporary.write_text("shapes")
            temporary.with_suffix(".dbf").write_text("table")

    write("stale", "map.prj")
    with refused("writing.would_replace_input"):
        export(protect=[write("data", "map.dbf")])
    assert contents(tmp_path) == {"map.prj": "stale", "map.dbf": "data"}
    export()
    assert contents(tmp_path) == {"map.shp": "shapes", "map.dbf": "table"}


@posix
def test_a_link_and_the_permissions_are_kept(write, tmp_path):
    path, link = write("old"), tmp_path / "latest.csv"
    path.chmod(0o640)
    link.symlink_to(path)
    save(link)
    assert (link.is_symlink(), path.read_text(), path.stat().st_mode & 0o777) == (
        True,
        "new",
        0o640,
    )


@pytest.mark.parametrize(
    ("name", "code"), [("absent/a.csv", "writing.failed"), ("", "writing.not_a_file")]
)
def test_a_path_that_cannot_be_written(tmp_path, name, code):
    with refused(code):
        save(tmp_path / name)
