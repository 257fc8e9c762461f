import pytest

from geoxr.report.summary import sections


@pytest.fixture
def told():
    """The figures of each notice in a Dataset's summary, by its code."""

    def figures(ds):
        return {
            notice.code: notice.figures
            for each in sections(ds).values()
            for notice in (*each.findings, *each.notes, *each.warnings)
        }

    return figures
