"""The library's messages, reworded for someone at the command line."""

import re

READING = "x y crs site sheet layer na_values decimal separator encoding names"
FITTING = "formula covariance kappa family eta df method exclude neighbors shared anisotropy boxcox"

_PHRASES = {
    'family="t", mixing="site", or --robust on the command line': "--robust",
    'mixing="site"': "--robust",
    "discard=False": "--no-discard",
    "neighbors=None": "--neighbors exact",
    "fixed=": "fixed= in Python",
    "compute=False": "compute=False in Python",
    "within radius=": "within ",
    "covariates= can": "--hold can",
    "value with covariates=": "value with --hold",
    "covariates=": "--covariate",
    "Give a formula": "Give --formula",
}
_KEYWORDS = "|".join(f"{READING} {FITTING} spacing boundary at on by".split())
_PARTS = re.compile(
    # Text in quotes is the user's own, and stays as it is.
    r"""(?<!\w)'[^']*'|`[^`]*`|"[^"]*"|"""
    # No option of the command stands for this call.
    r"geoxr\.campaign\([^()]*\)|"
    r'covariates=\{"(?P<held>[^"]*)": "(?P<level>[^"]*)"\}|'
    rf"(?P<phrase>{'|'.join(map(re.escape, _PHRASES))})|"
    r"(?P<call>ds\.spatlm\.\w+\([^()]*\))|"
    r"by=\[(?P<columns>[^\]]*)\]|"
    rf"""(?<![\w/.-])(?P<key>{_KEYWORDS})=(?P<value>"[^"]*"|'[^']*'|[\w-]+)?"""
    rf"(?:,(?= (?:{_KEYWORDS})=))?"
)


def as_flags(message: str) -> str:
    """A message with the command's options in place of Python's keywords.

    >>> print(as_flags('Pass x="lon", y="lat", or leave na_values= out.'))
    Pass --x "lon" --y "lat", or leave --na-values out.
    >>> print(as_flags("Use geoxr.campaign(ds, crs=32722)."))
    Use geoxr.campaign(ds, crs=32722).
    """
    return _PARTS.sub(_reworded, message)


def _reworded(match: re.Match[str]) -> str:
    if match["columns"]:
        return "--by " + match["columns"].replace('", "', '" --by "')
    if match["held"]:
        return f'--hold "{match["held"]}={match["level"]}"'
    if match["key"]:
        return f"--{match['key'].replace('_', '-')} {match['value'] or ''}".rstrip()
    return "geoxr analyze" if match["call"] else _PHRASES.get(match["phrase"], match[0])
