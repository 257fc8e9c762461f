"""An output folder holds one analysis, and never loses a file of the user's."""

import errno
import os
import shlex
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import geoxr
from geoxr import GeoxrError, cli
from geoxr.analysis.options import SKIPPABLE
from geoxr.analysis.plan import Plan
from geoxr.io.writing import folder as module
from geoxr.io.writing import lock
from geoxr.io.writing.folder import Folder
from geoxr.report.outputs import NAMES
from tests.said import refused, worded

OUT = Path("out")
RELEASED = Path(__file__).parents[2] / "reference" / "released_folders.tar.xz"
FIRST = dict.fromkeys(["results.nc", "map.png", "map.tif", "sites.csv"], "P")
SECOND = dict.fromkeys(["results.nc", "map.png", "report.html"], "K")


@pytest.fixture(autouse=True)
def _field(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame = geoxr.datasets.load("meuse").to_dataframe()[["x", "y", "zinc", "lead"]]
    frame.head(30).to_csv("field.csv")


def write(files, inputs=(), meanwhile=lambda: None, out=OUT):
    folder = Folder(out, NAMES, files, list(inputs))
    with folder.claimed(), folder.renewing() as new:
        for name, text in files.items():
            (new / name).write_text(text)
        meanwhile()


def shown(out=OUT):
    return {path.name: path.read_text("latin-1") for path in out.glob("[!.]*")}


def hidden():
    return sorted(path.name for path in OUT.glob(".*"))


def run(words, status=0):
    with worded() as said:
        result = CliRunner().invoke(cli.main, shlex.split(words), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return said | {"output": result.output}


def analyze(response="zinc", more="", status=0, steps=()):
    skip = ",".join(step for step in SKIPPABLE if step not in steps)
    words = f"analyze field.csv --formula {response}~1 --spacing 200 --out out --skip {skip}"
    return run(f"{words} {more}", status)


def test_a_new_analysis_leaves_nothing_of_the_last_and_all_of_the_users():
    write(FIRST)
    for name in ("notes.txt", "zones.gpkg", "map.qml", "map.tif.aux.xml"):
        (OUT / name).write_text("mine")
    write(SECOND)
    assert shown() == SECOND | dict.fromkeys(["notes.txt", "zones.gpkg", "map.qml"], "mine")
    assert hidden() == [".geoxr-files.json"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("used", [False, True])
def test_a_file_of_the_users_is_refused_before_the_work(name, used):
    write({"map.png" if name == "results.nc" else "results.nc": "P"}) if used else OUT.mkdir()
    (OUT / name).write_text("mine")
    before = shown()
    with refused("writing.users_files", foreign=[name]):
        write(dict.fromkeys(NAMES, "K"), meanwhile=pytest.fail)
    assert shown() == before


@pytest.mark.parametrize("name", FIRST)
def test_an_edited_file_is_refused_even_with_its_old_size_and_time(name):
    write(FIRST)
    status = (OUT / name).stat()
    (OUT / name).write_text("p")
    os.utime(OUT / name, ns=(status.st_atime_ns, status.st_mtime_ns))
    with refused("writing.users_files", edited=[name]):
        write(SECOND, meanwhile=pytest.fail)
    assert shown() == FIRST | {name: "p"}
    (OUT / name).rename(OUT / "mine")
    write(SECOND)
    assert shown() == SECOND | {"mine": "p"}


def test_an_earlier_file_that_is_an_input_stays():
    write(FIRST)
    write(SECOND, inputs=[OUT / "sites.csv"])
    assert shown() == SECOND | {"sites.csv": "P"}


def test_a_copied_folder_is_still_geoxrs_own():
    write(FIRST)
    shutil.copytree(OUT, "copy", copy_function=shutil.copy)
    write(SECOND, out=Path("copy"))
    assert shown(Path("copy")) == SECOND


def test_a_file_saved_during_the_work_is_kept_and_so_are_the_new_results():
    write(FIRST)
    with refused("writing.users_files", foreign=["report.html"]) as caught:
        write(SECOND, meanwhile=lambda: (OUT / "report.html").write_text("mine"))
    assert caught.value.notice.remedy.code == "writing.results_kept"
    assert shown() == FIRST | {"report.html": "mine"}
    assert shown(OUT / ".unfinished-results") == {"results.nc": "K"}


def failing(monkeypatch, count, error):
    """Have the move of that number fail."""
    replace, calls = Path.replace, []

    def counted(source, target):
        calls.append(source)
        if len(calls) == count:
            raise error
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", counted)


@pytest.mark.slow
@pytest.mark.parametrize("count", range(1, 9))
@pytest.mark.parametrize(
    "error",
    [KeyboardInterrupt(), OSError(errno.ENOSPC, "Full"), PermissionError(errno.EACCES, "In use")],
    ids=["Ctrl-C", "full disk", "open on Windows"],
)
def test_a_failure_at_any_move_leaves_the_earlier_analysis_whole(monkeypatch, count, error):
    write(FIRST)
    failing(monkeypatch, count, error)
    with pytest.raises(GeoxrError if isinstance(error, OSError) else KeyboardInterrupt):
        write(SECOND)
    assert shown() == FIRST
    write(SECOND)
    assert shown() == SECOND


def test_a_kill_at_any_moment_mixes_nothing_and_the_next_run_goes_on(monkeypatch):
    write(FIRST)
    replace, left = Path.replace, []

    def copying(source, target):
        left.append(shutil.copytree(OUT, Path(f"killed{len(left)}")))
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", copying)
        write(SECOND)
    assert len(left) == 9
    for out in left:
        files = shown(out)
        assert len(set(files.values())) <= 1
        assert "results.nc" not in files or files in (FIRST, SECOND)
        write({"results.nc": "Mg"}, out=out)
        assert shown(out) == {"results.nc": "Mg"}
        assert not list(out.glob("*/map.*"))


def test_a_second_run_is_refused_until_the_first_has_died():
    write(FIRST)
    code = (
        "import pathlib, runpy, sys\n"
        "with runpy.run_path(sys.argv[1])['locked'](pathlib.Path('out')):\n"
        "    print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code, lock.__file__], **pipes) as other:
        other.stdout.readline()
        with refused("writing.folder_in_use"):
            write(SECOND, meanwhile=pytest.fail)
        other.kill()
    assert shown() == FIRST
    with refused("writing.folder_in_use"):
        write(SECOND, meanwhile=lambda: write(FIRST))
    write(SECOND)
    assert shown() == SECOND


def test_the_lock_takes_windows_calls(monkeypatch):
    held = []

    def locking(descriptor, mode, length):
        if held:
            raise PermissionError(errno.EACCES, "Locked")
        held.append(descriptor)

    monkeypatch.setattr(lock, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    with lock.locked(Path()), pytest.raises(lock.BusyError), lock.locked(Path()):
        pass
    assert not Path(lock.NAME).exists()


def released(name):
    """A folder as that release's command left it."""
    with tarfile.open(RELEASED) as file:
        file.extractall(filter="data")
    Path(name).rename(OUT)
    return shown()


@pytest.mark.slow
@pytest.mark.parametrize("release", ["first", "second"])
def test_the_folder_of_an_earlier_release_counts_as_geoxrs_own(release):
    before = released(release)
    (OUT / "places.csv").write_text("x,y\n1,2\n")
    assert "writing.earlier_results_moved" in analyze("lead", "--export")
    assert shown().keys() == {"results.nc", "sites.csv", "places.csv"}
    assert "lead~1" in xr.load_dataset(OUT / "results.nc").attrs["history"]
    assert shown(OUT / ".earlier-results") == before
    assert not {"writing.earlier_results_moved", "writing.earlier_files"} & analyze().keys()


def test_the_users_files_in_the_folder_of_an_earlier_release_are_refused():
    released("second")
    pd.read_csv(OUT / "sites.csv").assign(note="wet").to_csv(OUT / "sites.csv", index=False)
    for name in ("map.png", "map.tif", "zones.gpkg", "report.html"):
        (OUT / name).write_text("mine")
    before = shown()
    said = analyze(more="--export", status=1, steps=["predict", "zones", "report"])
    assert said["writing.users_files"]["foreign"] == [
        "map.png",
        "report.html",
        "map.tif",
        "zones.gpkg",
    ]
    assert said["writing.users_files"]["edited"] == ["sites.csv"]
    assert shown() == before


def test_the_command_refuses_only_names_that_it_would_write(monkeypatch):
    OUT.mkdir()
    for name in ("sites.csv", "places.csv", "exceedance.tif"):
        (OUT / name).write_text("mine")
    analyze()
    monkeypatch.setattr(Plan, "run", pytest.fail)
    said = analyze(more="--export", status=1, steps=["predict"])
    assert said["writing.users_files"]["foreign"] == ["sites.csv"]


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "Full")])
def test_a_run_that_stops_while_writing_keeps_the_earlier_analysis(monkeypatch, error):
    def stop(*_):
        raise error

    analyze(more="--export")
    before = shown()
    monkeypatch.setattr("geoxr.io.writing.export._table", stop)
    said = analyze("lead", "--export", status=1)
    assert shown() == before
    assert str(OUT / "results.nc") not in said["output"]
    assert ".geoxr-new" not in said["output"]
    assert (OUT / ".unfinished-results/results.nc").exists() == isinstance(error, OSError)


@pytest.mark.slow
def test_report_and_export_keep_the_folder_to_one_analysis(monkeypatch):
    monkeypatch.setattr("geoxr.report.page._page", lambda ds, _: ds.attrs["history"])
    analyze("lead")
    shutil.copy(OUT / "results.nc", "lead.nc")
    analyze()
    for words in ("report lead.nc --out out", "export lead.nc out/results.nc"):
        assert "writing.another_analysis" in run(words, 1)
    (OUT / "notes.csv").write_text("mine")
    assert "writing.users_files" in run("export out/results.nc out/notes.csv", 1)
    for _ in range(2):
        run("report out/results.nc")
        run("report out/results.nc --out out")
        run("export out/results.nc out/sites.csv")
        run("export out/results.nc out/zinc.csv")
    assert analyze("lead")["writing.earlier_files"]["names"] == ["zinc.csv"]
    assert shown().keys() == {"results.nc", "notes.csv", "zinc.csv"}
    monkeypatch.setattr(module, "_SECONDS_TO_WAIT", 0.1)
    with lock.locked(OUT):
        assert "writing.folder_in_use" in run("export out/results.nc out/zinc.csv", 1)
    Path("lead.html").write_text("mine")
    assert "writing.users_files" in run("report lead.nc", 1)
    run("report lead.nc --out lead.html")
