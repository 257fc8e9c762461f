import pytest

from geoxr.report.command_words import as_flags


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ('Such as eta=0.25, or use mixing="site".', "Such as --eta 0.25, or use --robust."),
        ("Use discard=False or neighbors=None.", "Use --no-discard or --neighbors exact."),
        ("It is no site's; pass na_values=-9999.", "It is no site's; pass --na-values -9999."),
        ("Open it with crs=, or use exclude=.", "Open it with --crs, or use --exclude."),
        ("Run ds.spatlm.zones() first.", "Run geoxr analyze first."),
        ('Try: family="t", mixing="site", or --robust on the command line.', "Try: --robust."),
    ],
)
def test_keywords_become_options(message, expected):
    assert as_flags(message) == expected


@pytest.mark.parametrize(
    "message", ["No column 'x=1 , a' or `df=2`.", 'The cell "y=3".', "data/site=3/a.csv: empty."]
)
def test_the_users_own_text_is_left_alone(message):
    assert as_flags(message) == message
