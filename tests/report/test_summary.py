import pickle

import pytest
import xarray as xr

import geoxr
from geoxr.notices import Wording
from geoxr.report.summary import sections, summary_in
from geoxr.results.record import STEPS

pytestmark = pytest.mark.slow


def test_the_summary_grows_with_each_step(full, ranked, fitted):
    bare = geoxr.datasets.load("meuse").spatlm.summary()
    assert "155" in bare
    assert "cadmium" in bare
    assert list(sections(fitted)) == ["fit"]
    assert list(sections(ranked)) == ["fit", "blups"]
    assert {*sections(full), "clean", "blups"} == set(STEPS)


def test_a_terminal_gets_plain_text_of_a_usual_width(full):
    summary = full.spatlm.summary()
    assert repr(summary) == str(summary)
    assert "\n  <b>Zn</b> (R$/ha)  " in summary
    assert "_<" not in summary
    assert "nan" not in summary.split()
    assert max(len(line) for line in summary.splitlines() if not line.startswith("  ")) <= 100


def test_a_notebook_gets_tables_with_names_as_text(full):
    html = full.spatlm.summary()._repr_html_()
    assert html.count("<table>") >= 12
    assert "&lt;b&gt;Zn&lt;/b&gt;" in html
    assert "<b>" not in html
    assert "<script" not in html
    assert "tex2jax_ignore" in html


def test_the_levels_of_a_random_term_are_text_too(ranked):
    summary = ranked.spatlm.summary()
    assert "</script>" in summary
    assert "&lt;/script&gt;" in summary._repr_html_()
    assert not [tag for tag in ("<b>", "<script", "</script") if tag in summary._repr_html_()]


def test_the_summary_is_the_same_from_an_archive_or_a_pickle(full, tmp_path):
    summary = full.spatlm.summary()
    full.to_netcdf(tmp_path / "results.nc")
    with xr.open_dataset(tmp_path / "results.nc") as reopened:
        assert reopened.spatlm.summary() == summary
    assert pickle.loads(pickle.dumps(summary))._repr_html_() == summary._repr_html_()


def test_the_command_gets_its_own_options(all_discarded):
    command = summary_in(all_discarded, Wording(audience="command"))
    assert "discard=False" in all_discarded.spatlm.summary()
    assert "--no-discard" in command
    assert "--no-discard" in command._repr_html_()
