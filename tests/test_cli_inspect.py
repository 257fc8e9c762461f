import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import geoxr
from geoxr import cli
from geoxr.results import record
from geoxr.workflow import STEPS

FAULTS = Path(__file__).parent / "faults"
DATA = Path(geoxr.datasets.__file__).parent


def run(*words, status=0):
    result = CliRunner().invoke(cli.main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def inspected(frame, *words):
    frame.to_csv("my field.csv", index=False)
    return run("inspect", "my field.csv", *words)


def doubts(output):
    return [" ".join(each.split()) for each in re.findall(r"^- (.*(?:\n  .*)*)", output, re.M)]


def followed(output):
    """Run the fit of the suggested command, and give the command's options and the results."""
    program, *words = shlex.split(output.splitlines()[-1])
    assert program == "geoxr"
    run(*words, "--skip", ",".join(step for step in (*STEPS, "report") if step != "means"))
    return words[2:], xr.load_dataset("geoxr-results/results.nc")


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def field():
    x, y, z = np.random.default_rng(0).uniform([0, 0, 4], [300, 200, 6], (40, 3)).round(2).T
    return pd.DataFrame({"x": x, "y": y, "z": z})


def test_it_shows_the_sites_and_each_column():
    frame = pd.DataFrame(
        {
            "Sample": ["A1", "A2", "B1"],
            "long": [-53.451, -53.452, -53.45],
            "lat": [-24.95, -24.951, -24.952],
            "Dry mass (t/ha)": [2.5, None, 3.25],
            "soil": ["clay", "sand", "clay"],
        }
    )
    lines = [" ".join(line.split()) for line in inspected(frame).splitlines()]
    assert lines[:3] == [
        "Sites 3, labelled A1 to B1 by 'Sample'",
        "CRS WGS 84 / UTM zone 22S (EPSG:32722), projected from longitude and latitude",
        "Extent 204 by 220 m",
    ]
    assert "longitude -53.452 to -53.45, from 'long'" in lines
    assert "`Dry mass` t/ha 1 2.5 to 3.25, median 2.5" in lines
    assert "soil 0 2 levels: clay, sand" in lines
    assert [path.name for path in Path().iterdir()] == ["my field.csv"]


def test_names_that_would_clash_are_shown_in_full(field):
    frame = field.assign(**{"P (ppm)": field.z + 1, "P (%)": field.z / 7, "y (t/ha)": field.z * 2})
    output = inspected(frame, "--x", "x", "--y", "y")
    names = re.findall(r"^  (`.*`|\w+) .*median", output, re.M)
    ds = geoxr.open_campaign("my field.csv", x="x", y="y")
    fitted = [ds.spatlm.fit(f"{name} ~ 1").fit_estimate.values[0] for name in names]
    np.testing.assert_allclose(fitted, frame.iloc[:, 2:].mean(), rtol=0.05)


@pytest.mark.parametrize("name", ["wheat.csv", "oxford.csv", "meuse.csv", "cook/points.geojson"])
def test_a_clean_field_raises_no_doubt(name):
    assert "Nothing looks wrong." in run("inspect", DATA / name)


@pytest.mark.parametrize("name", ["soja98.csv", "camg.csv", "counts/moose.csv", "tce.csv"])
def test_a_clean_survey_raises_no_doubt(shared, name):
    assert "Nothing looks wrong." in run("inspect", shared / "data" / "external" / name)


@pytest.mark.parametrize(
    ("column", "cell", "doubt", "options"),
    [
        ("z", 55.1, "1 value far from the rest", ["--formula", "z ~ 1", "--robust"]),
        ("z", 0, "'z' is 0 at site 3", ["--formula", "z ~ 1"]),
        ("z", -9999, "--na-values -9999", ["--na-values=-9999", "--formula", "z ~ 1"]),
        ("z", "<0.1", "'<0.1' in row 4", ["--na-values=<0.1", "--formula", "z ~ 1"]),
        ("x", None, "leaves out site 3, for lack of coordinates", ["--formula", "z ~ 1"]),
    ],
)
def test_a_wrong_cell_is_named_and_the_command_copes(field, column, cell, doubt, options):
    field = field.astype(object)
    field.loc[2, column] = cell
    output = inspected(field)
    (found,) = doubts(output)
    assert doubt in found
    assert followed(output)[0] == options


def test_other_doubts(field):
    field = field.assign(P=field.z.mask(field.index == 1, np.inf), use=["Meadow", "MEADOW"] * 20)
    field.loc[5, ["x", "y"]] = field.loc[4, ["x", "y"]]
    copy, shared, infinite, levels = doubts(inspected(pd.concat([field, field.head(1)])))
    assert "site 41 repeats site 1" in copy
    assert "2 samples share 1 place" in shared
    assert "'P' is infinite at site 2" in infinite
    assert "'Meadow', 'MEADOW' look alike" in levels


def test_depths_are_fitted_apart():
    output = run("inspect", FAULTS / "three_depths.csv")
    assert "differ by 'depth'" in doubts(output)[0]
    assert followed(output)[1].fit_used.sizes == {"depth": 3, "site": 40}


def test_a_score_that_differs_between_replicates_is_no_occasion(field):
    twice = pd.concat([field, field.assign(z=field.z + 0.1)])
    scored = twice.assign(score=np.random.default_rng(0).integers(3, size=80))
    (doubt,) = doubts(inspected(scored))
    assert doubt.startswith("80 samples share 40 places.")
    layers = [scored.assign(layer=layer, z=scored.z + layer) for layer in (0, 20)]
    assert "differ by 'layer'," in doubts(inspected(pd.concat(layers)))[0]


def test_a_skewed_response_is_transformed(field):
    output = inspected(field.assign(z=np.exp(3 * field.z)))
    assert followed(output)[0] == ["--formula", "log(z) ~ 1"]


def test_a_trial_is_placed_by_its_rows_and_its_treatments_are_compared(field):
    row, col = np.divmod(field.index, 5)
    frame = pd.DataFrame({"Row": row, "Col": col, "Yield": field.z, "trt": (row + col) % 4})
    options, ds = followed(inspected(frame.assign(moisture=field.x)))
    assert options == ["--x", "Col", "--y", "Row", "--formula", "Yield ~ C(trt)", "--means", "trt"]
    assert "means" in record.present(ds)
    assert run("inspect", "geoxr-results/results.nc").endswith("report geoxr-results/results.nc\n")


def test_the_command_reads_the_files_in_the_same_way():
    words = ["--join", str(DATA / "cook" / "harvest.csv"), "--on", "point", "--by", "year"]
    output = run("inspect", DATA / "cook" / "points.geojson", *words)
    assert "18 labels: 1999, 2000" in output
    assert shlex.split(output.splitlines()[-1])[3:] == [*words, "--formula", "yield ~ 1"]


def test_a_table_without_coordinates_shows_its_columns_and_how_to_join_it():
    output = run("inspect", DATA / "cook" / "soil.csv")
    assert re.search(r"pH +13 +4.12 to 7.81", output)
    assert output.endswith("--on point\n")


def test_a_table_that_makes_no_campaign_shows_its_columns_above_the_error(field):
    field.rename(columns={"x": "u", "y": "v"}).to_csv("odd.csv", index=False)
    output = run("inspect", "odd.csv", status=1)
    assert output.startswith("Rows  40\n")
    assert "Name them with --x" in output.splitlines()[-1]
    assert run("inspect", "none.csv", status=1).count("\n") == 1
