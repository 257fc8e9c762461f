import os
import shlex
import socket
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import dask
import pytest
import rasterio
import xarray as xr
from click.testing import CliRunner

import geoxr
from geoxr import catalog, cli, notices
from geoxr.analysis.options import SKIPPABLE
from geoxr.results import record

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("blank_pictures")]

FIELD = "analyze field.csv --formula 'log(zinc) ~ dist' "


def only(*steps):
    return f" --skip {','.join(step for step in SKIPPABLE if step not in steps)} "


def run(command, status=0):
    result = CliRunner().invoke(cli.main, shlex.split(command), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def mistake(command):
    """The code of the error that a command ends in, and its message."""
    error = CliRunner().invoke(cli.main, shlex.split(command), standalone_mode=False).exception
    return error.__cause__.code, error.message


def results():
    return xr.load_dataset("geoxr-results/results.nc")


def options_of(step):
    return record.require(results(), step)["options"]


@pytest.fixture(scope="module")
def frame():
    return geoxr.datasets.load("meuse").to_dataframe()[["x", "y", "zinc", "dist"]].head(50)


@pytest.fixture(autouse=True)
def _folder(frame, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame.to_csv("field.csv")


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The demo in a process of its own: its folder, and what it printed."""
    folder = tmp_path_factory.mktemp("demo")
    command = [sys.executable, "-m", "geoxr", "demo", "meuse", "--replicates", "10", "-v"]
    done = subprocess.run(command, cwd=folder, capture_output=True, check=True)
    return folder / "geoxr-results", done.stdout.decode(errors="replace")


def test_the_demo_runs_each_step_and_leaves_three_files(demo):
    out, printed = demo
    assert sorted(each.name for each in out.glob("[!.]*")) == [
        "map.png",
        "report.html",
        "results.nc",
    ]
    assert (out / "map.png").read_bytes().startswith(b"\x89PNG")
    assert "sqrt(dist) matters" in printed
    assert "geoxr demo meuse --replicates 10" in (out / "report.html").read_text("utf-8")
    ds = xr.load_dataset(out / "results.nc")
    on_request = {"clean", "deletion", "means", "blups", *catalog.in_stages("decision")}
    assert set(catalog.STEPS) - set(record.present(ds)) == on_request
    assert ds.pred_mean.count() == 3103
    assert record.require(ds, "bootstrap")["options"]["seed"] == 1


@pytest.mark.parametrize(("name", "formula"), [("", "yield ~ x + y"), ("oxford", "P ~ OM + pH")])
def test_each_demo_has_its_formula(name, formula):
    assert formula in run(f"demo {name}" + only()).stdout


def test_export_works_from_an_archive_alone(demo):
    assert run(f"export '{demo[0] / 'results.nc'}' map.tif").stdout == "Wrote map.tif\n"
    with rasterio.open("map.tif") as raster:
        assert raster.crs.to_epsg() == 28992


@pytest.mark.parametrize(
    ("option", "page"),
    [("", "geoxr-results/results.html"), ("--out .", "report.html"), ("--out a.html", "a.html")],
)
def test_report_works_from_an_archive_alone(option, page):
    run(FIELD + only())
    Path("field.csv").unlink()
    run(f"report geoxr-results/results.nc {option}")
    assert "<h1>Spatial analysis of field.csv</h1>" in Path(page).read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--family slash --eta 0.2 --kappa 1.5", {"family": "slash", "eta": 0.2, "kappa": 1.5}),
        ("--robust --df 4", {"family": "t", "mixing": "site", "df": 4}),
        ("--covariance gaussian --method reml", {"covariance": "gaussian", "method": "reml"}),
        (
            "--exclude '3, 4,' --exclude 9 --neighbors exact",
            {"exclude": [3, 4, 9], "neighbors": None},
        ),
    ],
)
def test_options_reach_the_fit(flags, expected):
    run(FIELD + flags + only())
    assert expected.items() <= options_of("fit").items()


def test_options_reach_the_later_steps():
    Path("edge.csv").write_text("x,y\n180000,332000\n182000,332000\n182000,334000\n180000,334000\n")
    flags = "--replicates 4 --seed 7 --no-discard --spacing 100 --boundary edge.csv --classes 3 "
    run(
        FIELD
        + flags
        + "--min-area 2 --deletion"
        + only("bootstrap", "predict", "zones", "deletion")
    )
    assert {"replicates": 4, "seed": 7, "discard": False}.items() <= options_of("bootstrap").items()
    assert {"classes": 3, "min_area": 2}.items() <= options_of("zones").items()
    assert results().pred_mean.shape == (20, 20)
    assert "deletion_cook" in results()


def test_points_get_predictions_and_no_zones():
    result = run(FIELD + "--at field.csv" + only("predict", "zones"))
    assert results().pred_mean.sizes == {"location": 50}
    assert str(notices.note("analysis.skipped_no_grid", step="zones")) in result.stderr.splitlines()


def test_the_readers_options_are_passed_on(frame):
    sheet = frame.rename(columns={"x": "a", "y": "b", "dist": "distância"})
    sheet.assign(zinc=sheet.zinc.mask(sheet.index == 2, -1), core=sheet.index + 100).to_csv(
        "odd.txt", sep="|", decimal=",", encoding="cp850", index=False
    )
    flags = "--x a --y b --site core --crs EPSG:28992 --na-values -1 --decimal , --separator '|' "
    command = f"analyze odd.txt {flags} --encoding cp850 --formula 'zinc ~ distância'" + only()
    assert "Of 50 sites, 1 has missing values" in " ".join(run(command).stdout.split())
    assert "Warning: 1 of 50 sites has missing values" in run(command + "--verbose").stderr
    assert results().site[~results().fit_used].values.tolist() == [102]
    assert results().x.attrs["units"] == "m"


def test_steps_may_be_skipped_by_their_other_names():
    run(FIELD + only("predict", "anova") + "--skip kriging,tests")
    assert record.present(results()) == ["fit"]


@pytest.mark.parametrize(
    ("command", "code", "named"),
    [
        ("analyze none.csv", "file.absent", "none.csv"),
        ("analyze field.csv", "fit.no_formula", "--formula"),
        ("analyze field.csv --formula 'zinc ~ dsit'", "column.unknown", "'dist'"),
        ("analyze field.csv --formula 'zinc ~ open(dist)'", "formula.unknown_function", "open"),
        (FIELD + "--family t", "fit_option.no_shape", "--eta 0.25"),
        (FIELD + "--robust --family gaussian", "fit_option.gaussian_mixing", "--robust"),
        (FIELD + "--exclude 999", "fit_option.unknown_sites", "999"),
        (FIELD + "--neighbors many", "analysis.bad_neighbors", "--neighbors"),
        (FIELD + "--anisotropy north", "analysis.not_estimate_or_number", "--anisotropy"),
        (FIELD + "--hold dist", "analysis.bad_hold", "--hold"),
        (FIELD + "--skip fit", "analysis.no_such_step", "'fit'"),
        (FIELD + "--sheet one", "reading.option_does_not_apply", "--sheet"),
        (FIELD + "--layer one", "reading.option_does_not_apply", "--layer"),
        (FIELD + "--at field.csv --spacing 5", "map.places_and_spacing", "--spacing"),
        (FIELD + "--kappa 0.5 --spacing 0.001", "limit.too_large", "25,000,000"),
        (FIELD + "--out field.csv/results", "writing.folder_is_a_file", "--out"),
        (FIELD + "--out " + "a" * 300, "writing.unusable_folder", "--out"),
        ("report field.csv --out field.csv", "writing.would_replace_input", "field.csv"),
        ("report none.nc", "file.absent", "none.nc"),
        ("export field.csv map.tif", "results.missing", "geoxr analyze"),
        ("export field.csv map.png", "export.unknown_format", "map.png"),
    ],
)
def test_a_mistake_gives_one_message_and_writes_nothing(command, code, named):
    found, message = mistake(command)
    assert (found, named in message) == (code, True)
    output = run(command, 1).output.splitlines()
    assert [line for line in output if not line.startswith("Warning: ")] == [f"Error: {message}"]
    assert [each.name for each in Path().iterdir()] == ["field.csv"]


def test_an_archive_is_not_replaced_by_its_own_analysis():
    run(FIELD + only())
    assert mistake("analyze geoxr-results/results.nc")[0] == "writing.would_replace_input"


def test_a_cluster_does_the_work_and_gives_the_same_replicates():
    import distributed

    command = FIELD + "--replicates 6 --seed 1" + only("bootstrap")
    run(command)
    local = results()
    settings = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1"}
    with distributed.LocalCluster(n_workers=1, dashboard_address=None, **settings) as cluster:
        run(f"{command} --scheduler {cluster.scheduler_address}")
        assert cluster.scheduler.n_tasks > 0
    xr.testing.assert_allclose(results().boot_estimate, local.boot_estimate)


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    monkeypatch.setattr("geoxr.analysis.cluster._SECONDS_TO_CONNECT", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert mistake(f"{FIELD} --scheduler {address}")[0] == "analysis.no_scheduler"
    assert dask.config.get("scheduler", None) is None


def test_a_missing_extra_gives_the_install_line(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert '"distributed>=' in run(FIELD + "--scheduler unused", 1).stderr


def test_codes_for_missing_hold_for_the_places_too():
    Path("places.csv").write_text("x,y,dist\n181000,333000,0.2\n181000,333100,-9999\n")
    result = run(FIELD + only("predict") + "--at places.csv --na-values=-9999")
    assert results().pred_mean.isnull().values.tolist() == [False, True]
    assert "--na-values" not in result.output


def test_a_star_in_a_formula_is_no_pattern_of_files_on_windows(monkeypatch):
    Path("zinc~dist.x").touch()
    words = shlex.split("analyze field.csv --formula zinc~dist*x" + only())
    monkeypatch.setattr(sys, "argv", ["geoxr", *words])
    monkeypatch.setattr("click.core.os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    cli.main(standalone_mode=False)
    assert "dist:x" in results().parameter


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--anisotropy --kappa 1", {"anisotropy": "estimate", "kappa": 1}),
        ("--kappa estimate --anisotropy 30,0.5", {"kappa": "estimate", "anisotropy": [30, 0.5]}),
        ("--kappa 0.5 --boxcox", {"boxcox": "estimate"}),
        ("--boxcox -0.5 --anisotropy none", {"boxcox": -0.5}),
    ],
)
def test_the_wider_models_have_flags(flags, expected):
    run(FIELD + flags + only())
    assert expected.items() <= options_of("fit").items()


def test_a_selection_tries_anisotropy_unless_told_otherwise():
    run(FIELD + only("select"))
    assert options_of("select")["anisotropy"] == "auto"
    run(FIELD + "--anisotropy none" + only("select"))
    assert options_of("select")["anisotropy"] == [None]
