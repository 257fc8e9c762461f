import numpy as np
import pytest
from hypothesis import given
from scipy import stats

from geoxr.core.inference.comparisons import letters, range_tail
from tests.fields import seeds


@pytest.mark.slow
@pytest.mark.parametrize("count", [3, 24, 300])
@pytest.mark.parametrize("df", [1.0, 2.5, 12.0, 200.0, 1e9])
def test_the_studentized_range_is_scipys(count, df):
    q = np.array([0.0, 1.0, 3.5, 6.0, 8.0])
    expected = stats.studentized_range.sf(q, count, df)
    assert range_tail(q, count, np.full(5, df)) == pytest.approx(expected, rel=2e-3)


def test_the_far_tail_of_two_values_is_students():
    q, df = np.array([12.0, 30.0, 1e3, 12.0]), np.array([8.0, 40.0, 3.0, 1e9])
    expected = 2 * stats.t.sf(q / 2**0.5, df)
    assert range_tail(q, 2, df) == pytest.approx(expected, rel=1e-3, abs=0)


@given(seeds)
def test_levels_share_a_letter_exactly_if_they_do_not_differ(seed):
    generator = np.random.default_rng(seed)
    means, widths = generator.normal(size=12), generator.uniform(0.1, 1.5, (12, 12))
    differ = np.abs(means[:, None] - means) > widths + widths.T
    groups = [set(group) for group in letters(means, differ)]
    assert ([[not a & b for a in groups] for b in groups] == differ).all()
    assert "a" in groups[means.argmax()]


def test_letters_go_on_past_the_alphabet():
    groups = letters(-np.arange(54.0), ~np.eye(54, dtype=bool))
    assert groups[25:27] + groups[51:] == ["z", "A", "Z", "a2", "b2"]
