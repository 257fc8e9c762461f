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
from geoxr.analysis.options import SKIPPABLE
from geoxr.notices import Notice, Wording
from geoxr.results import record

pytestmark = pytest.mark.slow

FAULTS = Path(__file__).parent / "faults"
DATA = Path(geoxr.datasets.__file__).parent


def run(*words, status=0):
    result = CliRunner().invoke(cli.main, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def inspected(frame, *words):
    frame.to_csv("my field.csv", index=False)
    return run("inspect", "my field.csv", *words)


@pytest.fixture
def said(monkeypatch):
    """The figures of each notice that the command puts into words, by code."""
    found, text = {}, Wording.text

    def recorded(wording, notice):
        if wording.audience == "command" and isinstance(notice, Notice):
            found[notice.code] = notice.figures
        return text(wording, notice)

    monkeypatch.setattr(Wording, "text", recorded)
    return found


def count_doubts(output):
    return len(re.findall(r"^- ", output, re.M))


def followed(output):
    """Run the fit of the suggested command, and give the command's options and the results."""
    program, *words = shlex.split(output.splitlines()[-1])
    assert program == "geoxr"
    run(*words, "--skip", ",".join(step for step in SKIPPABLE if step != "means"))
    return words[2:], xr.load_dataset("geoxr-results/results.nc")


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def field():
    x, y, z = np.random.default_rng(0).uniform([0, 0, 4], [300, 200, 6], (40, 3)).round(2).T
    return pd.DataFrame({"x": x, "y": y, "z": z})


def test_it_shows_the_sites_and_each_column(said):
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
    assert (said["inspect.sites"]["count"], said["inspect.sites"]["source"]) == (3, "'Sample'")
    assert said["inspect.crs"] == {"name": "WGS 84 / UTM zone 22S (EPSG:32722)", "projected": True}
    assert re.search(r"204 .* 220 m$", lines[2])
    assert re.search(r"^longitude -53.452 .* -53.45, .*'long'$", lines[5])
    assert re.search(r"^`Dry mass` t/ha 1 2.5 .* 3.25, .* 2.5$", "\n".join(lines), re.M)
    assert said["inspect.levels"] == {"count": 2, "levels": ["clay", "sand"]}
    assert [path.name for path in Path().iterdir()] == ["my field.csv"]


def test_names_that_would_clash_are_shown_in_full(field):
    frame = field.assign(**{"P (ppm)": field.z + 1, "P (%)": field.z / 7, "y (t/ha)": field.z * 2})
    output = inspected(frame, "--x", "x", "--y", "y")
    names = re.findall(r"^  (`.*`|\w+) .*\d, ", output, re.M)
    ds = geoxr.open_campaign("my field.csv", x="x", y="y")
    fitted = [ds.spatlm.fit(f"{name} ~ 1").fit_estimate.values[0] for name in names]
    np.testing.assert_allclose(fitted, frame.iloc[:, 2:].mean(), rtol=0.05)


@pytest.mark.parametrize("name", ["wheat.csv", "oxford.csv", "meuse.csv"])
def test_a_clean_field_raises_no_doubt(name):
    assert not count_doubts(run("inspect", DATA / name))


def test_a_clean_farm_raises_only_that_it_has_several_fields():
    output = run("inspect", DATA / "cook/points.geojson")
    assert count_doubts(output) == 1
    assert "--each" in output


@pytest.mark.parametrize("name", ["soja98.csv", "camg.csv", "counts/moose.csv", "tce.csv"])
def test_a_clean_survey_raises_no_doubt(shared, name):
    assert not count_doubts(run("inspect", shared / "data" / "external" / name))


@pytest.mark.parametrize(
    ("column", "cell", "code", "figures", "options"),
    [
        ("z", 55.1, "inspect.outliers", {"sites": [3]}, ["--formula", "z ~ 1", "--robust"]),
        ("z", 0, "inspect.zeros", {"sites": [3]}, ["--formula", "z ~ 1"]),
        ("z", -9999, "reading.undeclared_code", {}, ["--na-values=-9999", "--formula", "z ~ 1"]),
        ("z", "lost", "column.stray_cell", {"row": 4}, ["--na-values=lost", "--formula", "z ~ 1"]),
        ("x", None, "inspect.no_coordinates", {"sites": [3]}, ["--formula", "z ~ 1"]),
    ],
)
def test_a_wrong_cell_is_named_and_the_command_copes(
    field, said, column, cell, code, figures, options
):
    field = field.astype(object)
    field.loc[2, column] = cell
    output = inspected(field)
    assert count_doubts(output) == 1
    assert said[code].items() >= figures.items()
    assert followed(output)[0] == options


def test_other_doubts(field, said):
    field = field.assign(P=field.z.mask(field.index == 1, np.inf), use=["Meadow", "MEADOW"] * 20)
    field.loc[5, ["x", "y"]] = field.loc[4, ["x", "y"]]
    assert count_doubts(inspected(pd.concat([field, field.head(1)]))) == 4
    assert said["inspect.copy"] == {"site": 41, "original": 1}
    assert said["inspect.shared_places"] == {"samples": 2, "places": 1}
    assert said["inspect.infinite"] == {"column": "P", "sites": [2]}
    assert said["inspect.levels_alike"]["groups"].figures == {"labels": ["Meadow", "MEADOW"]}


def test_depths_are_fitted_apart(said):
    output = run("inspect", FAULTS / "three_depths.csv")
    assert said["inspect.pooled"]["by"] == ["depth"]
    assert followed(output)[1].fit_used.sizes == {"depth": 3, "site": 40}


def test_a_score_that_differs_between_replicates_is_no_occasion(field, said):
    twice = pd.concat([field, field.assign(z=field.z + 0.1)])
    scored = twice.assign(score=np.random.default_rng(0).integers(3, size=80))
    assert count_doubts(inspected(scored)) == 1
    assert said["inspect.shared_places"] == {"samples": 80, "places": 40}
    layers = [scored.assign(layer=layer, z=scored.z + layer) for layer in (0, 20)]
    inspected(pd.concat(layers))
    assert said["inspect.pooled"]["by"] == ["layer"]


def test_joined_depths_are_kept_apart_and_their_codes_left_out(field):
    deep = field.assign(depth="20-40", z=(field.z + 9).mask(field.index == 3, -9999))
    pd.concat([field.assign(depth="0-20"), deep]).to_csv("lab.csv", index=False)
    options, ds = followed(inspected(field[["x", "y"]], "--join", "lab.csv"))
    assert options[2:] == ["--na-values=-9999", "--by", "depth", "--formula", "z ~ 1"]
    np.testing.assert_allclose(ds.z, [field.z, deep.z.mask(deep.z < 0)])


def test_a_code_in_a_joined_raster_is_left_out(field):
    axes = {"y": np.arange(205.0, -10, -10), "x": np.arange(-5.0, 310, 10)}
    heights = xr.DataArray(np.random.default_rng(0).normal(600, 5, (22, 32)), axes, name="u")
    heights.where(heights.x > 60, -10000).to_netcdf("surface.nc")
    options, ds = followed(inspected(field[["x", "y"]], "--join", "surface.nc"))
    assert options[2:] == ["--na-values=-10000", "--formula", "u ~ 1"]
    assert ds.u.min() > 500


def test_pooling_that_no_option_remedies_gets_no_command(field, said):
    layers = pd.concat([field.assign(year=2022), field.assign(year=2023, z=field.z + 9)])
    layers.assign(year=[None, *layers.year[1:]]).to_csv("lab.csv", index=False)
    assert "geoxr analyze" not in inspected(field[["x", "y"]], "--join", "lab.csv")
    assert {"campaign.fill_and_keep_apart", "suggest.settle_first"} <= said.keys()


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


def test_the_command_reads_the_files_in_the_same_way(said):
    words = ["--join", str(DATA / "cook" / "harvest.csv"), "--on", "point", "--by", "year"]
    output = run("inspect", DATA / "cook" / "points.geojson", *words)
    assert len(said["inspect.labels"]["labels"]) == 18
    assert shlex.split(output.splitlines()[-1])[3:] == [
        *words,
        "--each",
        "field",
        "--formula",
        "yield ~ 1",
    ]


def test_a_table_without_coordinates_shows_its_columns_and_how_to_join_it():
    output = run("inspect", DATA / "cook" / "soil.csv")
    assert re.search(r"pH +13 +4.12 .* 7.81", output)
    assert output.endswith("--on point\n")


def test_a_table_that_makes_no_campaign_shows_its_columns_above_the_error(field, said):
    field.rename(columns={"x": "u", "y": "v"}).to_csv("odd.csv", index=False)
    output = run("inspect", "odd.csv", status=1)
    assert said["inspect.rows"] == {"count": 40}
    assert "--x" in output.splitlines()[-1]
    assert run("inspect", "none.csv", status=1).count("\n") == 1
