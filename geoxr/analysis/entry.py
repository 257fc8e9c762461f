"""`geoxr.analyze`: the signature and the help of the whole analysis."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, ParamSpec, Protocol, cast, overload

import xarray as xr

from geoxr import arguments
from geoxr.analysis.opening import has_fields
from geoxr.analysis.options import with_seed
from geoxr.analysis.run import run
from geoxr.intake.cells.limit_cells import DetectionLimit
from geoxr.io.read_options import NaValues
from geoxr.notices.languages import speaking

_Options = ParamSpec("_Options")


class _Analysis(Protocol[_Options]):
    """Tells a type checker what `each` does to the result, without listing every option twice."""

    @overload
    def __call__(  # type: ignore[overload-overlap]
        self, source: Any, formula: str | None = ..., out: Any = ..., *, each: str, **options: Any
    ) -> xr.DataTree: ...
    @overload
    def __call__(self, *given: _Options.args, **options: _Options.kwargs) -> xr.Dataset: ...


def _typed(function: Callable[_Options, Any]) -> _Analysis[_Options]:
    return cast(_Analysis[_Options], function)


@_typed
@arguments.refusing_unknown
def analyze(
    source: Any,
    formula: str | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    each: str | None = None,
    language: str = "en",
    export: bool = False,
    verbose: bool = False,
    skip: str | Iterable[str] | None = None,
    deletion: bool = False,
    seed: int | None = None,
    scheduler: str | None = None,
    x: str | None = None,
    y: str | None = None,
    crs: Any = None,
    site: str | None = None,
    sheet: str | None = None,
    layer: str | None = None,
    na_values: NaValues = None,
    decimal: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    names: str | Sequence[str] | None = None,
    detection_limit: DetectionLimit = None,
    join: Any = None,
    on: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    clean: bool = False,
    crop: str | None = None,
    delay: float | str | None = None,
    moisture: float | str | None = None,
    units: str | None = None,
    filters: Mapping[str, Any] | str | Sequence[str] | None = None,
    columns: Mapping[str, Any] | str | Sequence[str] | None = None,
    covariance: str | None = None,
    kappa: float | str | None = None,
    anisotropy: bool | str | Sequence[float] | None = None,
    boxcox: bool | float | str | None = None,
    structures: int | None = None,
    error_sd: str | None = None,
    within: str | Sequence[str] | None = None,
    along: str | None = None,
    criterion: str | None = None,
    family: str | None = None,
    censored: str | None = None,
    eta: float | None = None,
    df: float | None = None,
    robust: bool = False,
    method: Literal["ml", "reml"] | None = None,
    shared: str | Iterable[str] | None = None,
    correlated: bool | str | Iterable[str] | None = None,
    exclude: Any = None,
    neighbors: int | str | None = "auto",
    means: str | None = None,
    blups: str | bool | None = None,
    optimum: str | None = None,
    price: float | None = None,
    cost: float | None = None,
    optimum_by: str | None = None,
    replicates: int | None = None,
    discard: bool = True,
    spacing: float | None = None,
    boundary: Any = None,
    at: Any = None,
    covariate: Any = None,
    hold: Mapping[str, Any] | str | Sequence[str] | None = None,
    zoning: Literal["equal", "quantile", "kmeans", "stability"] | None = None,
    crop_column: str | None = None,
    classes: int | Sequence[float] | None = None,
    min_area: float | None = None,
    threshold: float | str | Iterable[float | str] | Mapping[str, Any] | None = None,
    average: Any = None,
    realizations: int | None = None,
    prescribe: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    width: float | None = None,
    basis: Literal["map", "expected"] | None = None,
    plan: int | None = None,
    cv_groups: str | None = None,
    cv_buffer: float | None = None,
) -> Any:
    """Run the whole analysis of the command ``geoxr analyze``, and return its results.

    It selects a covariance model, tests and checks the fit, maps it and divides the map into
    zones, with defaults that suit the field's size. A step that does not suit the analysis is
    left out, with a `GeoxrWarning` that says why. Each option also takes the command's spelling,
    such as ``skip="bootstrap,zones"``.

    A trial on plots is fitted by REML, with AR1 × AR1 among the candidates if they lie on a grid.
    Its treatments are ranked. With `within`, it is mapped only if an option of the map is given.

    Parameters
    ----------
    source
        The path of any file that `open_campaign` reads, or anything that `campaign` takes.
    formula
        The model, such as ``"yield ~ P + K"``. Needed unless the source has one measurement or
        a formula of its own, or is a yield log.
    out
        A folder for the archive, the report and the map. They replace an earlier analysis there,
        but never a file of yours. By default nothing is written.
    each
        The column that names each site's field, in the source or in the `boundary`. Each field
        then has its own fit, boundary and grid, and the result is an `xarray.DataTree` with a
        child for each. A field that fails is named in a warning, and the others go on.
    language
        That of the warnings, the report and the map: ``"en"``, ``"pt"`` for Brazilian Portuguese,
        or ``"es"``. The results are the same in all.
    export
        Also write the map, the zones and the sites into `out`, for a GIS.
    verbose
        Print every step's tables at the end.
    skip
        Steps to leave out, or ``"report"``.
    deletion
        Also refit without each site in turn.
    seed
        The seed of all that is random. By default one is drawn.
    scheduler
        The address of a dask.distributed scheduler to run on.
    x, y
        The columns of the coordinates, if their names are not usual ones.
    crs
        The coordinates' system, such as ``"EPSG:31982"``, or ``"local"``.
    site
        The column of site labels.
    sheet, layer
        The workbook's sheet, or the GIS file's layer.
    na_values
        One or several codes for a missing value. They hold for `join`, and for the files of `at`,
        `boundary` and `covariate`.
    decimal
        The decimal mark, where the file does not show it.
    separator
        The character between cells, or ``"tab"`` or ``"space"``.
    encoding
        The text's encoding, if it is not a usual one.
    names
        The columns of a file without a header.
    detection_limit
        The limit of cells such as ``ND``, or one for each column, as in ``{"Cd": 0.1}``. It holds
        for `join` too.
    join
        A table, raster, point log or polygon map whose measurements to add, or a list of them.
        One with options of its own is a pair, such as ``("lab.xlsx", {"sheet": "Results"})``.
    on
        The joined tables' column of labels, or several, of which each table uses those it has.
    by
        One column or several, such as the year, to make dimensions of.
    clean
        Clean a yield log first, so that the formula can name ``clean_yield``. A raw log without a
        formula is cleaned and mapped by default.
    crop, delay, moisture, units, filters, columns
        As in ``ds.spatlm.clean``. For wet grain, `moisture` is ``"wet"``.
    covariance
        The covariance model, or ``"ar1"`` for plots on a grid. By default it is selected.
    kappa
        The Matérn model's smoothness, or ``"estimate"``. By default it is selected.
    anisotropy
        True or ``"estimate"`` to estimate it, False or ``"none"`` never to, or an angle and a
        ratio. By default it is kept where the evidence is clear.
    boxcox
        The power that transforms a skewed, positive response; True or ``"estimate"`` estimates it.
    structures
        The number of nested spatial terms, from 1 to 3, each with its own sill and range.
    error_sd
        The column, or an expression of columns, with each site's known standard error.
    within
        The column that names each site's trial or field, or several that do so together. Sites of
        two levels are independent, wherever they lie.
    along
        The column that names each reading's pass. The errors that a pass shares stay off the map.
    criterion
        What selects the covariance model, as in ``ds.spatlm.select``. By default AIC.
    family
        The errors' distribution: ``"gaussian"`` by default, ``"t"`` or ``"slash"``. For counts,
        ``"poisson"``, ``"negbin"`` or ``"binomial"``, which is the default for ``cbind(k, n - k)``
        and for a response with two named levels.
    censored
        The column that is -1 where the true value is below the response, and 1 where above. A minus
        before its name reverses that. Cells such as ``<0.1`` need no option.
    eta
        The shape of the t or slash family.
    df
        The t family's degrees of freedom, in place of `eta`.
    robust
        Resist outliers, with heavy tails site by site.
    method
        ``"ml"`` or ``"reml"``. By default REML for a trial, and otherwise ML.
    shared
        One dimension or several whose labels have one covariance, or the column of `within`.
    correlated
        One dimension or several whose labels are fitted together, so that each map borrows from
        the others, or True for the only one. One model is fitted unless `criterion` is given.
    exclude
        The labels of sites to leave out.
    neighbors
        The number of Vecchia's neighbours, ``"exact"`` or None for none, or ``"auto"``.
    means
        A factor whose levels' adjusted means to compare.
    blups
        A random term whose levels to predict and rank, or True for the formula's only one.
    optimum
        The formula's column of rates, whose most profitable value to find.
    price, cost
        What one unit of the response earns, and what one unit of that rate costs.
    optimum_by
        A factor whose levels are zones, each with its own optimum.
    replicates
        The bootstrap's, for each resampling. The default suits the field's size and the model.
    discard
        Drop the replicates whose range exceeds the field.
    spacing
        The map's cell size.
    boundary
        The field's outline, as a file or a polygon, or ``"samples"`` for the ground they cover.
    at
        Points or a raster to predict on, with the covariates, in place of geoxr's own grid.
    covariate
        A raster, point log or polygon map that gives the map its covariates, or a list of them.
    hold
        The covariates to map at one value, such as ``{"variety": "LANCER"}``.
    zoning
        The zones' method: ``"equal"`` by default, ``"quantile"``, ``"kmeans"`` or ``"stability"``.
    crop_column
        For stability, the column that names each site's crop, if it is not called ``crop``.
    classes
        The number of zones, 5 by default, or their limits.
    min_area
        Merge patches below this area, in hectares if the unit is known.
    threshold
        One or several values in own units, whose chance of being exceeded to map. Each response may
        have its own, as in ``{"P": [8, 15], "K": 0.2}``.
    average
        Give the mean of ``"all"`` the map, of its ``"zones"``, or of each of some polygons.
    realizations
        Simulate the field this many times.
    prescribe
        The rules of a prescription, or their TOML file. Its files are written into `out`. A source
        that has a map already is not fitted again, unless another option asks for that.
    width
        Merge the prescription's patches that are narrower than this.
    basis
        ``"expected"`` averages the rules over the map's error, in place of applying them to it.
    plan
        Place this many new samples where they most improve the map.
    cv_groups
        Cross-validate by leaving out each group of this column.
    cv_buffer
        Also leave out the sites within this distance.

    Examples
    --------
    >>> import geoxr
    >>> soil = geoxr.datasets.load("meuse").isel(site=slice(60))
    >>> ds = geoxr.analyze(soil, "log(zinc) ~ 1", spacing=100, skip=["select", "bootstrap"])
    >>> ds.sizes["zone_number"]
    5
    """
    options = with_seed(locals())
    del options["source"]
    history = _as_called(source, options)
    with speaking(arguments.language(options.pop("language"))):
        if has_fields(source, options):
            from geoxr.analysis.each import run_each

            results: Any = run_each(source, options, history)
        else:
            results = run(source, options, history)
    if verbose:
        print(results.spatlm.summary(language=language))
    return results


def _as_called(source: Any, options: Mapping[str, Any]) -> str:
    """The call for the archive's history, less the options that are at their defaults."""
    usual = inspect.signature(analyze).parameters
    shown = {name: _shown(value) for name, value in options.items()}
    words = [f"{name}={text}" for name, text in shown.items() if text != repr(usual[name].default)]
    return f"geoxr.analyze({', '.join([_shown(source), *words])})"


def _shown(value: Any) -> str:
    """A path or a plain value as it is typed, and data by their type alone."""
    value = os.fspath(value) if isinstance(value, os.PathLike) else value
    value = value.item() if getattr(value, "ndim", None) == 0 else value
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_shown, value))}]"
    items = value.values() if isinstance(value, dict) else [value]
    plain = all(isinstance(item, str | int | float | None) for item in items)
    return repr(value) if plain else f"<{type(value).__name__}>"
