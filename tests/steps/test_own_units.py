import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import geoxr
from tests.fields import simulate
from tests.said import refused, warned

PLACES = {"x": [100.0, 480.0, 950.0], "y": [300.0, 510.0, 20.0], "a": [0.0, 1.0, -2.0]}
ENDS = ("lower", "median", "upper")


@pytest.fixture(scope="module")
def positive(field):
    return field.assign(K=np.exp(field.z / 3 + 1).assign_attrs(units="ppm", long_name="potash"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("left", "options", "back"),
    [
        ("K", {}, lambda z: z),
        ("log(K)", {}, np.exp),
        ("log10(K / 2)", {}, lambda z: 2 * 10**z),
        ("log1p(K)", {}, np.expm1),
        ("log(K + 3)", {}, lambda z: np.exp(z) - 3),
        ("log(40 - K)", {}, lambda z: 40 - np.exp(z)),
        ("I(-log2(40 - K))", {}, lambda z: 40 - 2**-z),
        ("sqrt(K)", {}, np.square),
        ("I(K ** (1/3))", {}, lambda z: z**3),
        ("arcsin(sqrt(K / 100))", {}, lambda z: 100 * np.sin(z) ** 2),
        ("K", {"boxcox": 0.3}, lambda z: special.inv_boxcox(z, 0.3)),
        ("K", {"boxcox": -0.1}, lambda z: special.inv_boxcox(z, -0.1)),
    ],
)
def test_own_units_are_those_of_the_normal_sent_back(positive, left, options, back):
    mapped = positive.spatlm.fit(f"{left} ~ a", **options).spatlm.predict(PLACES, level=0.8)
    normal = stats.norm(mapped.pred_mean.values, mapped.pred_sd.values)
    ends = np.sort([back(normal.ppf(share)) for share in (0.1, 0.5, 0.9)], axis=0)
    assert_allclose([mapped[f"pred_response_{end}"] for end in ENDS], ends)
    m, s = normal.args
    mean = integrate.quad_vec(lambda u: back(m + s * u) * stats.norm.pdf(u), -7, 7)[0]
    assert_allclose(mapped.pred_response_mean, mean, rtol=1e-6)
    assert mapped.pred_response_mean.attrs["units"] == "ppm"
    assert mapped.pred_response_mean.attrs["long_name"] == "predicted potash"
    chances = mapped.spatlm.exceedance([*ends[:, 0], -1e9, 1e9]).exceedance_probability
    assert_allclose(chances[:, 0], [0.9, 0.5, 0.1, 1, 0], atol=1e-9)


@pytest.mark.parametrize("left", ["I(z / 10)", "I(a ** 2)", "scale(z)"])
def test_a_response_that_is_rescaled_or_cannot_be_undone_stays_as_it_is(field, left):
    mapped = field.spatlm.fit(f"{left} ~ 1").spatlm.predict(PLACES)
    assert_allclose(mapped.pred_response_mean, mapped.pred_mean)
    assert mapped.pred_response_mean.attrs["long_name"] == f"predicted {left}"


def test_the_log_of_a_ratio_goes_back_to_the_ratio(positive):
    mapped = positive.spatlm.fit("log(K / (a + 9)) ~ 1").spatlm.predict(PLACES)
    assert mapped.pred_response_median.attrs["long_name"] == "predicted median of K / (a + 9)"
    assert_allclose(mapped.pred_response_median, np.exp(mapped.pred_mean))


def test_a_mean_that_does_not_exist_is_capped_aloud(positive):
    with warned("map.unbounded", factor=10):
        mapped = positive.spatlm.fit("K ~ a", boxcox=-2).spatlm.predict(PLACES)
    assert mapped.pred_response_upper.max() == 10 * positive.K.max()
    assert np.isfinite(mapped.pred_response_mean).all()


def test_zones_plots_and_the_report_use_own_units():
    mapped = geoxr.datasets.load("meuse").spatlm.fit("log(zinc) ~ 1").spatlm.predict(spacing=100)
    own = mapped.spatlm.zones([200, 500], variable="pred_response_mean")
    assert ((own.zone_class == 3) == (own.pred_response_mean > 500)).all()
    assert own.zone_upper.attrs["units"] == "mg/kg"
    logs = mapped.spatlm.zones([5, 6, 7])
    assert ((logs.zone_class == 2) == ((logs.pred_mean > 5) & (logs.pred_mean <= 6))).all()
    assert "148.4  403.4" in logs.spatlm.summary()
    legend = logs.spatlm.plot.zones().axes.get_legend()
    assert legend.get_title().get_text() == "predicted median of zinc (mg/kg)"
    assert legend.get_texts()[1].get_text().startswith("148 to 403")
    with refused("results.unknown_map", name="zinc"):
        mapped.spatlm.zones(variable="zinc")
    with warned("simulation.thresholds_off_scale", modelled="log(zinc)", meant=[148.4, 403.4]):
        mapped.spatlm.exceedance([5, 6])


@pytest.mark.parametrize("thresholds", [[], np.nan, "high", [1, np.inf], range(101)])
def test_bad_thresholds(fitted, thresholds):
    counted = np.size(thresholds) in (0, 101)
    with refused("simulation.threshold_count" if counted else "simulation.bad_thresholds"):
        fitted.spatlm.predict(PLACES).spatlm.exceedance(thresholds)


def test_a_power_that_leaves_no_digits_is_refused_with_a_remedy_that_works():
    ds = simulate(50, 1)
    ds = ds.assign(small=20 + ds.z, large=5000 * (20 + ds.z))
    with refused("results.too_few_digits"):
        ds.spatlm.fit("large ~ 1", boxcox=-3).spatlm.predict()
    small, large = (
        ds.spatlm.fit(f"{response} ~ 1", boxcox=-3).spatlm.predict(spacing=100).pred_response_median
        for response in ("small", "I((large) / 100000)")
    )
    assert_allclose(1e5 * large, 5000 * small, rtol=1e-6)
