from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from geoxr.core.inference.chance import beyond_chance
from geoxr.errors import GeoxrError
from geoxr.results.state import State
from tests.fields import ROBUST, changed, named, simulate

pytestmark = pytest.mark.slow

KNOWN = {"fixed": {"nugget": 0.3, "partial_sill": 0.7, "range": 200}}


def checked(ds, count=199, **options):
    return ds.spatlm.fit(**options).spatlm.influence(simulations=count, seed=12345)


def test_the_smallest_p_value_of_a_clean_field_is_uniform():
    fitted, generator = State.of(simulate(30).spatlm.fit(**KNOWN)).fitted, np.random.default_rng(0)
    fields = map(
        fitted.field.with_response, fitted.factor.color(generator.normal(size=(30, 300))).T
    )
    smallest = [
        beyond_chance(replace(fitted, field=field), 99, seed)[1].min()
        for seed, field in enumerate(fields, 1)
    ]
    assert np.quantile(smallest, [0.25, 0.5, 0.75]) == pytest.approx([0.25, 0.5, 0.75], abs=0.08)


@pytest.mark.parametrize(
    "options", [{}, {"neighbors": 10}, ROBUST, {"family": "t", "df": 4}], ids=named
)
def test_an_error_is_named_and_its_close_neighbour_is_not(options):
    points = 1000 * np.random.default_rng(3).random((90, 2))
    points[8] = points[7] + 3
    found = checked(changed(simulate(seed=3, points=points), [7], 6), **options)
    site = found.site.values[7]
    assert found.spatlm.flagged(level=0.05) == [site]
    assert f"The sample to re-check is {site}:" in found.spatlm.summary()


def test_a_clean_field_has_flags_but_nothing_to_re_check():
    ds = simulate(80, seed=1)
    found, plain = checked(ds), ds.spatlm.fit().spatlm.influence()
    assert found.spatlm.flagged() == plain.spatlm.flagged() != []
    assert found.spatlm.flagged(level=0.05) == []
    assert "there is none to re-check" in " ".join(found.spatlm.summary().split())
    assert "influence_pvalue" not in plain
    xr.testing.assert_identical(found, checked(ds))


def test_a_site_that_is_left_out_or_fitted_exactly_is_not_named():
    ds = changed(simulate(40), [0, 1], 9).assign(alone=("site", 1.0 * (np.arange(40) == 1)))
    pvalue = checked(ds, formula="z ~ alone", exclude=ds.site.values[:1]).influence_pvalue.values
    assert np.isnan(pvalue[0])
    assert pvalue[1] == 1


@pytest.mark.parametrize(
    ("count", "options", "message"),
    [
        (0, {"level": 0.05}, r"needs simulations.*simulations=999"),
        (19, {"level": 0.05}, "no p-value can be below 0.05"),
        (99, {"level": 0.05, "measure": "bi"}, "Give level= alone"),
        (99, {"level": 5}, "between 0 and 1"),
    ],
)
def test_a_level_that_cannot_be_had_is_refused(count, options, message):
    with pytest.raises(GeoxrError, match=message):
        checked(simulate(30), count).spatlm.flagged(**options)


def test_a_gross_error_does_not_hide_a_smaller_one():
    found = checked(changed(simulate(80, seed=1), [3, 40], [40, -7]))
    assert found.spatlm.flagged(level=0.05) == found.site.values[[3, 40]].tolist()
