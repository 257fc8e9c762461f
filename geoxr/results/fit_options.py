"""The options of a fit, checked in one place whether they were typed or read from an archive."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from geoxr import limits, notices
from geoxr.arguments import as_list, choice, is_many, number, require_options, whole
from geoxr.core.model import correlation, family
from geoxr.core.model.parameters import (
    ANGLE,
    DISPERSION,
    KAPPA,
    NUGGET,
    OPTIONAL,
    POWER,
    RATIO,
    Parameter,
    level_variance,
)
from geoxr.core.model.specification import Fixed, Model
from geoxr.errors import refusal
from geoxr.formula.parser import parse_formula
from geoxr.notices import Notice
from geoxr.results.layout import Layout
from geoxr.results.observed import COUNT_FAMILIES, Observing
from geoxr.results.sample import Sample

EXACT_BY_DEFAULT = 2_500
DEFAULT_NEIGHBORS = 30
ESTIMATE = "estimate"
AR1 = "ar1"
# The likelihood of presence can rise for ever with a variance, toward patches that are all or
# nothing. At this one, most chances are within 5% of 0 or 1 already.
LARGEST_ON_LINK = 25.0
# The options that format version 1 lacks, and those that version 2 lacks too.
_SINCE_2 = ("anisotropy", "boxcox")
_SINCE_3 = ("structures", "error_sd", "within", "along", "shared", "censored")


@dataclass(frozen=True)
class FitOptions:
    """The arguments of `fit`, in the types that JSON holds.

    `shared` is only ever the column of `within`, since extra dimensions are pooled a floor above.
    The last two are no arguments, and are known once the data are seen. `grounds` has the levels
    with their own covariance, and `observed` is ``"censored"`` or ``"binary"`` if the response is.
    """

    formula: str
    covariance: str = "matern"
    kappa: float | str | None = 0.5
    family: str = "gaussian"
    eta: float | None = None
    df: float | None = None
    mixing: str = "field"
    method: str = "ml"
    algorithm: str = "direct"
    fixed: Any = None
    exclude: Any = None
    information: str = "expected"
    neighbors: int | str | None = "auto"
    anisotropy: Any = None
    boxcox: float | str | None = None
    structures: int = 1
    error_sd: str | None = None
    within: str | None = None
    shared: Any = None
    along: str | None = None
    censored: str | None = None
    grounds: tuple[str, ...] = ()
    observed: str | None = None

    @classmethod
    def checked(cls, ds: xr.Dataset, given: Mapping[str, Any]) -> Self:
        require_known(given)
        raw = cls(**given)
        covariance = choice("covariance", raw.covariance, [*correlation.NAMES, AR1])
        kappa: float | str | None = None
        if covariance == "matern":
            kappa = _estimated_or("kappa", 0.5 if raw.kappa is None else raw.kappa, KAPPA)
        elif raw.kappa == ESTIMATE:
            raise refusal("fit_option.no_kappa", covariance=covariance)
        kind = choice("family", raw.family, [*family.NAMES, *COUNT_FAMILIES])
        neighbors = raw.neighbors
        if isinstance(neighbors, str):
            neighbors = choice("neighbors", neighbors, ["auto"])
        elif neighbors is not None:
            neighbors = whole("neighbors", neighbors, 1, limits.NEIGHBORS)
        options = cls(
            raw.formula,
            covariance,
            kappa,
            kind,
            None if raw.eta is None else number("eta", raw.eta, 0, 0.5 if kind == "t" else 1),
            None if raw.df is None else number("df", raw.df),
            choice("mixing", raw.mixing, ["field", "site"]),
            choice("method", raw.method, ["ml", "reml"]),
            choice("algorithm", raw.algorithm, ["direct", "em"]),
            {},
            site_labels(ds, raw.exclude),
            choice("information", raw.information, ["expected", "observed"]),
            neighbors,
            _anisotropy(raw.anisotropy),
            None if raw.boxcox is None else _estimated_or("boxcox", raw.boxcox, POWER),
            whole("structures", 1 if raw.structures is None else raw.structures, 1, 3),
            _column("error_sd", raw.error_sd),
            within := _column("within", raw.within),
            _shared(raw.shared, within),
            _column("along", raw.along),
            _column("censored", raw.censored),
        )
        options = replace(options, fixed=_fixed(raw.fixed, options))
        options._require_consistent()
        return options

    @property
    def layout(self) -> Layout:
        observing = Observing(self.family if self.counts else "gaussian", self.censored)
        return Layout(self.within, self.error_sd, self.covariance == AR1, self.along, observing)

    @property
    def counts(self) -> bool:
        return self.family in COUNT_FAMILIES

    @property
    def holds_nugget(self) -> bool:
        """Whether the nugget is 0 without being asked, since the data could not tell it."""
        twin = self.family == "negbin" and DISPERSION.name not in self.fixed
        return (twin or self.observed == "binary") and NUGGET.name not in self.fixed

    def sample(self, ds: xr.Dataset, unused: Iterable[Any] | None = None) -> Sample:
        """The data to fit, or those of an earlier fit, which left the `unused` sites out."""
        exclude = self.exclude if unused is None else unused
        return Sample.of(ds, self.formula, exclude, self.layout, keep_repeats=unused is not None)

    def suited_to(self, sample: Sample) -> Self:
        """With what the sample shows, and with ρ held at 0 along an axis that has one line."""
        grounds = sample.grounds.names if sample.grounds and not self.shared else []
        rows, seen = sample.field.rows, sample.field.observed
        binary = seen is not None and seen.is_binary
        observed = "binary" if binary else "censored" if seen and not self.counts else None
        if observed == "censored" and self.family != "gaussian":
            name = next(iter(sample.formula.response.columns.values()))
            raise refusal("observed.censored_family", name=name, family=self.family)
        options = replace(self, grounds=tuple(grounds), observed=observed)
        known = {each.name: each for each in options.model().parameters}
        if unknown := [name for name in self.fixed if name not in known and name.endswith("]")]:
            raise refusal("ground.unknown_fixed", name=unknown[0], levels=grounds)
        if rows.cells is None:
            return options
        lines = np.array([np.ptp(rows.cells[own], axis=0) > 0 for own in rows.by_ground.values()])
        flat: dict[str, float] = {}
        for ground, spans in enumerate(lines if grounds else lines.max(axis=0, keepdims=True)):
            for signal in options.model().sum.signals:
                if signal.ground == ground:
                    flat |= {signal.shape[axis].name: 0.0 for axis in np.flatnonzero(~spans)}
        return replace(options, fixed=flat | self.fixed)

    @property
    def others(self) -> tuple[Parameter, ...]:
        """The parameters that the options and the random terms add to the spatial terms' own."""
        used = {"kappa"} if self.kappa == ESTIMATE else set()
        used |= {"dispersion"} if self.family == "negbin" else set()
        used |= {name for name in (*_SINCE_2, "along") if getattr(self, name) is not None}
        random = [level_variance(term.label) for term in parse_formula(self.formula).random]
        return (*(parameter for parameter in OPTIONAL if parameter.option in used), *random)

    @property
    def held(self) -> dict[Parameter, float]:
        """The parameters that have a value, from `fixed` or from their own option."""
        free = self._free_model
        given = {each: self.fixed.get(each.name) for each in free.sum.plain.parameters}
        given |= {each: self.fixed.get(each.name) for each in free.parameters}
        if self.holds_nugget:
            given[NUGGET] = 0.0
        if isinstance(self.anisotropy, list):
            given[ANGLE], given[RATIO] = self.anisotropy
        if isinstance(self.boxcox, float):
            given[POWER] = self.boxcox
        return {key: value for key, value in given.items() if value is not None}

    @property
    def stored(self) -> dict[str, Any]:
        """The options for a record. One that format version 1 lacks is left out unless used."""
        own = asdict(self)
        later = [name for name in (*_SINCE_2, *_SINCE_3) if own[name] == getattr(FitOptions, name)]
        return {
            name: value
            for name, value in own.items()
            if name not in (*later, "grounds", "observed")
        }

    @property
    def format(self) -> int:
        """The oldest archive format whose readers know this model."""
        if self.covariance == AR1 or self.counts or self.observed:
            return 3
        if self.stored.keys() & set(_SINCE_3):
            return 3
        return 2 if self.others else 1

    def model(self, shape: float | None = None) -> Model:
        """The core's model. `shape` is the df or η that a site-wise fit has estimated."""
        df, eta = self.df, self.eta
        free = self.family in ("t", "slash") and df is None and eta is None
        if free:
            df, eta = (shape or 4.0, None) if self.family == "t" else (None, shape or 0.25)
        return replace(
            self._free_model,
            family=family.named(self.family, df, eta),
            fixed=Fixed.of(self.held),
            reml=self.method == "reml",
            em=self.algorithm == "em" and self.mixing == "field" and not self.observed,
            sitewise=self.mixing == "site",
            free_shape=free,
        )

    @property
    def _free_model(self) -> Model:
        kappa = None if isinstance(self.kappa, str) else self.kappa
        return Model(
            None if self.covariance == AR1 else correlation.named(self.covariance, kappa),
            others=self.others,
            structures=self.structures,
            known_error=bool(self.error_sd or self.counts or self.observed),
            grounds=self.grounds,
            largest_variance=LARGEST_ON_LINK if self.counts else math.inf,
        )

    def neighbor_count(self, sites: int) -> int | None:
        """Vecchia's m for this many sites, or None for the exact solver."""
        count = self.neighbors
        if isinstance(count, str):
            count = None if sites <= EXACT_BY_DEFAULT else DEFAULT_NEIGHBORS
        if count is None:
            if sites > limits.EXACT_SITES:
                raise refusal(
                    "fit_option.too_large_for_exact",
                    limit=limits.EXACT_SITES,
                    sites=sites,
                    default=DEFAULT_NEIGHBORS,
                )
            return None
        count = min(count, sites - 1)
        if count * sites > limits.NEIGHBOR_LINKS:
            raise refusal(
                "fit_option.too_many_links",
                sites=sites,
                neighbors=count,
                limit=limits.NEIGHBOR_LINKS,
            )
        return count

    @property
    def covariance_name(self) -> str:
        if self.covariance != "matern" or self.kappa == 0.5:
            return str(self.covariance).replace("matern", "exponential")
        return f"matern {'estimated' if self.kappa == ESTIMATE else _short(self.kappa)}"

    @property
    def option_names(self) -> list[str]:
        """The options beyond the covariance and the family, in a few words each."""
        names = [f"{self.structures} structures"] * (self.structures != 1)
        names += [f"{key} {value}" for key in _SINCE_3[1:4] if (value := getattr(self, key))]
        for name, value in [("anisotropic", self.anisotropy), ("Box-Cox", self.boxcox)]:
            if value is not None:
                numbers = [_short(v) for v in as_list(value) if v != ESTIMATE]
                names.append(" ".join([name, *numbers]))
        return names

    @property
    def family_name(self) -> str:
        shapes = [
            f" {key}={_short(v)}"
            for key, v in [("df", self.df), ("eta", self.eta)]
            if v is not None
        ]
        return ("site-wise " if self.mixing == "site" else "") + str(self.family) + "".join(shapes)

    def _require_consistent(self) -> None:
        shapes = [name for name in ("df", "eta") if getattr(self, name) is not None]
        gaussian, sitewise = self.family == "gaussian" or self.counts, self.mixing == "site"
        unsuited = [*shapes, *["mixing"] * sitewise, *["boxcox"] * (self.boxcox is not None)]
        unsuited += ["algorithm"] * (self.algorithm == "em")
        if self.counts and unsuited:
            raise refusal("observed.option_with_counts", family=self.family, option=unsuited[0])
        faults = {
            "fit_option.ar1_anisotropy": self.covariance == AR1 and self.anisotropy,
            "fit_option.gaussian_shape": gaussian and shapes,
            "fit_option.gaussian_mixing": gaussian and sitewise,
            "fit_option.slash_df": self.family == "slash" and "df" in shapes,
            "fit_option.df_and_eta": len(shapes) == 2,
            "fit_option.no_shape": not (gaussian or sitewise or shapes),
            "fit_option.reml_family": self.method == "reml" and not gaussian,
            "fit_option.reml_em": self.method == "reml" and self.algorithm == "em",
            "fit_option.mixing_without_nugget": sitewise and self.fixed.get("nugget") == 0,
        }
        for code, found in faults.items():
            if found:
                raise refusal(code, family=self.family)


def require_known(given: Mapping[str, Any]) -> None:
    """Refuse a name that is no option of `fit`."""
    require_options("fit", given, (each.name for each in fields(FitOptions)[:-2]))


def site_labels(ds: xr.Dataset, given: Any) -> list[Any]:
    """The labels of the named sites, in the campaign's order. A mask of the sites works too."""
    items, sites = [] if given is None else as_list(given), ds["site"].to_numpy()
    if not items:
        return []
    if len(items) == len(sites) and all(isinstance(item, bool) for item in items):
        return list(sites[items].tolist())
    texts = [str(int(v) if isinstance(v, float) and v.is_integer() else v) for v in items]
    names = sites.astype(str)
    if unknown := np.setdiff1d(texts, names).tolist():
        raise refusal("fit_option.unknown_sites", unknown=unknown, examples=names[:5])
    return list(sites[np.isin(names, texts)].tolist())


def _short(value: object) -> str:
    return f"{value:.10g}" if isinstance(value, int | float) else str(value)


def _value(name: Notice, given: object, parameter: Parameter) -> float:
    if parameter.scale == "angle":
        return number(name, given, -360, 360, closed=True) % 180 % 180
    closed = parameter.scale != "range"
    return number(name, given, parameter.low, parameter.high, closed=closed)


def _estimated_or(name: str, given: object, parameter: Parameter) -> float | str:
    if isinstance(given, str) and given.lower() == ESTIMATE:
        return ESTIMATE
    return _value(notices.phrase("fit_option.unless_estimated", name=name), given, parameter)


def _column(option: str, given: object) -> str | None:
    if isinstance(given, list | tuple) and option in ("within", "along") and given:
        return ":".join(map(str, given))
    if given is None or (isinstance(given, str) and given.strip()):
        return given
    raise refusal("fit_option.not_a_column", option=option)


def _shared(given: object, within: str | None) -> str | None:
    names = [] if given is None else [str(name) for name in as_list(given)]
    if names and ":".join(names) != within:
        raise refusal("fit.nothing_to_share", given=repr(given))
    return within if names else None


def _anisotropy(given: object) -> Any:
    if given is None or (isinstance(given, str) and given.lower() == ESTIMATE):
        return given and ESTIMATE
    if not is_many(given) or len(pair := as_list(given)) != 2:
        raise refusal("fit_option.bad_anisotropy")
    return [
        _value(notices.phrase("fit_option.angle"), pair[0], ANGLE),
        _value(notices.phrase("fit_option.ratio"), pair[1], RATIO),
    ]


def _fixed(given: object, options: FitOptions) -> dict[str, float]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise refusal("fit_option.bad_fixed")
    # A nugget that is only held by default may be given a value.
    plain = replace(options, grounds=(), fixed={NUGGET.name: None}).model()
    known = {each.name: each for each in plain.parameters if plain.estimates(each)}
    local = {*known} - {each.name for each in (*plain.sum.random, *plain.sum.extras)}
    fixed = {}
    for key, value in given.items():
        # One level's parameter is checked as the plain one, and its level once the data are seen.
        base, _, level = str(key).partition("[")
        own = options.within and not options.shared and base in local and level.endswith("]")
        name = key if own or key in known else choice("fixed", key, known)
        subject = notices.phrase("fit_option.fixed_value", name=name)
        fixed[name] = _value(subject, value, known[base if own else name])
    sills = [each.sill.name for each in plain.sum.signals]
    if not plain.known_error and all(fixed.get(name) == 0 for name in (NUGGET.name, *sills)):
        raise refusal("fit_option.no_variance")
    return fixed
