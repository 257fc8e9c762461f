"""The command that `inspect` suggests runs, and maps what was measured."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import geoxr
from geoxr.analysis.options import SKIPPABLE
from geoxr.inspection.roles import read_roles
from geoxr.inspection.suggestion import suggest
from tests.test_cli_inspect import FAULTS, run, said  # noqa: F401

SKIPPED = ",".join(step for step in SKIPPABLE if step != "means")
# Each real file, and the formula that suits it. None stands for no command.
REAL = {
    "shippable/meuse.csv": "log(zinc) ~ 1",
    "shippable/meuse_grid.csv": None,
    "shippable/oxford.csv": "log(K) ~ 1",
    "shippable/wheat.csv": "yield ~ variety + block",
    "external/alfalfa.csv": "yield ~ 1",
    "external/barley.csv": "Yield ~ 1",
    "external/camg.csv": "ctc2040 ~ 1",
    "external/john_alpha.csv": "yield ~ gen + rep",
    "external/lasrosas.txt": "yield ~ nf + rep",
    "external/mercer.csv": "grain ~ 1",
    "external/pampas_wheat.csv": "Tg ~ 1",
    "external/slatehall.csv": "yield ~ gen + rep",
    "external/soja98.csv": "PROD ~ 1",
    "external/tce.csv": "log(z) ~ 1",
    "external/counts/hessianfly.csv --crs local": "cbind(damaged, n - damaged) ~ gen + block",
    "external/counts/meuse_cadmium.csv": "log(cadmium) ~ 1",
    "external/counts/missouri.csv": "log(tcdd) ~ 1",
    "external/counts/moose.csv": "count ~ 1",
    "external/counts/rongelap.csv": "count ~ offset(log(time))",
    "external/counts/webworms.csv": "larvae ~ trt + block",
    "external/harvest/montana_2018_nitrogen.csv": None,
    "external/responses/bahia.csv": "Clay_target ~ 1",
    "external/responses/jura.csv": "log(Cd_true) ~ 1",
    "external/responses/soja98_laudo.csv": "Prod ~ 1",
    "external/responses/walker.csv": "V ~ 1",
    "external/trials/besag_met.csv": ("yield ~ gen + county + (1 | county:gen) + (1 | county:rep)"),
    "external/trials/burgueno_unreplicated.csv": "yield ~ (1 | gen)",
    "external/trials/durban_splitplot.csv": "yield ~ gen + fung + block",
    "external/trials/kempton_slatehall.csv": "yield ~ gen + rep",
    "external/trials/yates_oats.csv": "yield ~ gen + C(nitro) + block",
}


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(output):
    last = output.splitlines()[-1]
    return shlex.split(last)[1:] if last.startswith("  geoxr analyze") else None


def formula(words):
    return words[words.index("--formula") + 1] if words else None


@pytest.mark.slow
@pytest.mark.parametrize("case", REAL)
def test_real_files(shared, said, case):  # noqa: F811
    name, *options = case.split()
    path = shared / "data" / name
    output = run("inspect", path, *options)
    words = command(output)
    assert formula(words) == REAL[case]
    assert ("tails.interpolated" in said) == ("pampas" in name)
    if words:
        lines = path.read_bytes().splitlines(keepends=True)
        step = len(lines) // 200 if len(lines) > 1250 else 1
        # Two of the six counties need the same formula as them all.
        lines = lines[:397] if "besag" in name else lines[::step]
        Path(path.name).write_bytes(b"".join(lines))
        run("analyze", path.name, *words[2:], "--kappa", "0.5", "--skip", f"{SKIPPED},means")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "lacking"),
    [
        ("harvest/quebec.txt", None),
        ("harvest/montana_2018.csv", "clean.moisture_needs_crop"),
        ("gartner.txt", "clean.needs_unit"),
    ],
)
def test_a_raw_log_is_cleaned_and_not_mapped_as_it_is(shared, said, name, lacking):  # noqa: F811
    words = command(run("inspect", shared / "data" / "external" / name))
    assert (words and words[2:]) == (None if lacking else ["--clean"])
    assert lacking is None or lacking in said


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("rows_restart.csv", ["--formula", "yield ~ gen + rep", "--means", "gen"]),
        ("rates.csv", ["--formula", "Rto ~ C(N)", "--means", "N"]),
        ("entries.csv", ["--formula", "yield ~ (1 | gen)", "--blups", "gen"]),
    ],
)
def test_awkward_trials(name, options):
    output = run("inspect", FAULTS / name)
    assert command(output)[-4:] == options
    assert "--by" not in output
    assert "--na-values" not in output
    run(*command(output), "--skip", SKIPPED)


def suggested(**columns):
    y, x = np.divmod(np.arange(96), 12)
    ds = geoxr.campaign(pd.DataFrame({"x": 10.0 * x, "y": 10.0 * y, **columns}))
    return suggest(ds, read_roles(ds))


RNG = np.random.default_rng(0)
Z = RNG.normal(50, 5, 96).round(2)
RATES = np.repeat([0, 160, 80, 240] * 2, 12)
SET = {
    "rates": RATES,
    "small rates": RATES / 160,
    "unequal rates": RNG.choice([0, 45, 90, 135, 180], 96, p=[0.05, 0.1, 0.6, 0.15, 0.1]),
    "logged rates": RATES + 40 + RNG.normal(0, 2, 96),
    "counting times": RNG.permutation([300] * 60 + list(range(100, 1900, 50))),
    "plot numbers": RNG.permutation(96) + 101,
    "a clock": 50_000 + 2 * np.arange(96) + 60 * (np.arange(96) // 12),
    "classes": RNG.integers(1, 5, 96),
    "other coordinates": 3.28 * np.arange(96) + 1000.5,
}


@pytest.mark.parametrize("kind", SET)
def test_what_was_set_is_told_by_its_values(kind):
    assert formula(suggested(u=Z, v=SET[kind]).options).startswith("u ~")
    alone = suggested(v=SET[kind])
    assert alone.options == []
    assert alone.remarks[0].figures["roles"][0].figures["column"] == "v"


def test_a_real_applicator_is_told_by_its_values(shared):
    log = pd.read_csv(shared / "data" / "external" / "harvest" / "montana_2018_nitrogen.csv")
    ds = geoxr.campaign(log.set_axis(["x", "y", "N"], axis=1))
    assert suggest(ds, read_roles(ds)).options == []


@pytest.mark.parametrize(
    "name",
    [
        *("N_rate", "Tgt_Rate", "Dose N (kg/ha)", "DosisN", "Taxa de aplicação", "N aplicado"),
        *("Tempo de contagem", "esfuerzo", "Velocidad", "Parcela", "Altitud"),
    ],
)
def test_what_was_set_is_told_by_its_name(name):
    assert formula(suggested(u=Z, **{name: Z[::-1]}).options) == "u ~ 1"


@pytest.mark.parametrize("name", ["N", "N total", "infiltration rate", "pH"])
@pytest.mark.parametrize("values", [Z, (Z / 25 + 4).round(1), RNG.poisson(3, 96)])
def test_a_measurement_with_few_digits_is_one(name, values):
    assert name in formula(suggested(**{name: values}).options)


def test_the_choices_are_listed_where_no_column_is_a_harvest():
    assert suggested(u=Z, v=Z[::-1]).remarks[0].figures == {"columns": ["u", "v"]}
    assert suggested(u=Z, rinde=Z[::-1]).remarks == []


def test_factors_that_cannot_be_told_apart_are_not_both_fitted():
    treatment = np.where(RATES, np.tile(["soil", "leaf"], 48), "none")
    found = suggested(rinde=Z, tratamiento=treatment, dosis=RATES)
    assert formula(found.options) == "rinde ~ tratamiento"
    assert found.remarks[0].figures["roles"][0].figures == {"column": "dosis", "role": "dose"}
