"""The library's messages, reworded for someone at the command line."""

import re

READING = "x y crs site sheet layer na_values decimal separator encoding"
FITTING = "formula covariance kappa family eta df method exclude neighbors"

_PHRASES = {
    'mixing="site"': "--robust",
    "discard=False": "--no-discard",
    "neighbors=None": "--neighbors exact",
    "fixed=": "fixed= in Python",
    "Give a formula": "Give --formula",
}
_KEYWORDS = "|".join(f"{READING} {FITTING} spacing at".split())
_PARTS = re.compile(
    # Text in quotes is the user's own, and stays as it is.
    r"""(?<!\w)'[^']*'|`[^`]*`|"[^"]*"|"""
    rf"(?P<phrase>{'|'.join(map(re.escape, _PHRASES))})|"
    r"(?P<call>ds\.spatlm\.\w+\([^()]*\))|"
    rf"""(?<![\w/.-])(?P<key>{_KEYWORDS})=(?P<value>"[^"]*"|'[^']*'|[\w-]+)?"""
    rf"(?:,(?= (?:{_KEYWORDS})=))?"
)


def as_flags(message: str) -> str:
    """A message with the command's options in place of Python's keywords.

    >>> print(as_flags('Pass x="lon", y="lat", or leave na_values= out.'))
    Pass --x "lon" --y "lat", or leave --na-values out.
    """
    return _PARTS.sub(_reworded, message)


def _reworded(match: re.Match[str]) -> str:
    if match["key"]:
        return f"--{match['key'].replace('_', '-')} {match['value'] or ''}".rstrip()
    return "geoxr analyze" if match["call"] else _PHRASES.get(match["phrase"], match[0])
