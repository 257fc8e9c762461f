"""``ds.spatlm.plot``."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import xarray as xr

from geoxr import arguments
from geoxr.accessor.base import IMPORTING, Accessor
from geoxr.accessor.hints import Names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    Panels = Axes | Iterable[Axes] | None


class Plots(Accessor):
    """Each plot draws on `ax`, or else opens a figure, and returns matplotlib's artists.

    With extra dimensions, a plot has a panel for each label.
    """

    def clean(self, *, ax: "Panels" = None) -> Any:
        """Map a log before and after cleaning, and why readings were removed. Returns the scatters.

        Parameters
        ----------
        ax
            Three axes to draw on. By default a new figure.
        """
        return self._draw("harvest.clean", "clean", locals())

    def boxplot(self, variable: str | None = None, *, ax: "Panels" = None) -> Any:
        """Draw a variable's boxplot, with its extreme outliers named. Returns the lines.

        Parameters
        ----------
        variable
            A column or an expression. By default the response.
        ax
            The axes to draw on. By default a new figure.
        """
        return self._draw("explore.boxplot", "describe", locals())

    def postplot(self, variable: str | None = None, *, ax: "Panels" = None) -> Any:
        """Map the sites, coloured and sized by a variable's quartiles. Returns the scatter.

        Parameters
        ----------
        variable
            A column or an expression. By default the response.
        ax
            The axes to draw on. By default a new figure.
        """
        return self._draw("explore.postplot", "describe", locals())

    def effects(self, *, ax: "Panels" = None) -> Any:
        """Draw the coefficients but the intercept, with their intervals. Returns the scatter.

        So that they share an axis, the coefficient of a number is drawn times its column's standard
        deviation, and that of a level as it is. The coefficients themselves stand on the right. The
        intervals are those of `intervals` if it has run, and otherwise Wald's at 95%.

        Parameters
        ----------
        ax
            The axes to draw on. By default a new figure.
        """
        return self._draw("effects.effects", "fit", locals())

    def qq(self, *, ax: "Panels" = None) -> Any:
        """Draw the whitened residuals against normal quantiles. Returns the scatter.

        The line goes through the quartiles.

        Parameters
        ----------
        ax
            The axes to draw on. By default a new figure.
        """
        return self._draw("checks.qq", "fit", locals())

    def weights(self, *, ax: "Panels" = None) -> Any:
        """Draw each site's weight in the fit, with the lowest named. Returns the scatter.

        Weights differ between sites only after a fit with ``mixing="site"``.

        Parameters
        ----------
        ax
            The axes to draw on. By default a new figure.
        """
        return self._draw("checks.weights", "fit", locals())

    def field_trend(self, *, ax: "Panels" = None) -> Any:
        """Draw each site's predicted spatial effect: the field's trend apart from the treatments.

        Plots on a grid are cells, and other sites are dots. Each level of `within`, up to 24, has a
        panel, and all have one scale. Returns the meshes or the scatters.

        Parameters
        ----------
        ax
            One axes for each level of `within`. By default a new figure.
        """
        return self._draw("field_trend.field_trend", "fit", locals())

    def means(self, *, ax: "Panels" = None) -> Any:
        """Draw the adjusted means in own units, highest first, with intervals and letters.

        Two levels whose thick bars do not overlap differ, near enough; the letters are exact. Of
        more than 60 levels, those in the middle are drawn close together, unnamed. Returns the
        scatter.

        Parameters
        ----------
        ax
            The axes to draw on. By default a new figure.
        """
        return self._draw("means.means", "means", locals())

    def blups(self, *, ax: "Panels" = None) -> Any:
        """Draw a random term's predictions in own units, highest first, with their intervals.

        The intervals are of each level's difference from the overall mean. Of more than 60 levels,
        those in the middle are drawn close together, unnamed. Returns the scatter.

        Parameters
        ----------
        ax
            The axes to draw on. By default a new figure.
        """
        return self._draw("blups.blups", "blups", locals())

    def optimum(self, *, ax: "Panels" = None) -> Any:
        """Draw the mean response and the profit against the rate, with their bands.

        Each zone has a curve, and the whole field a black one. A dot marks the best rate, and an
        arrowhead one at an end of the rates tested. Returns the lines.

        Parameters
        ----------
        ax
            Two axes to draw on, or one for the profit alone. By default a new figure.
        """
        return self._draw("optimum.optimum", "optimum", locals())

    def variogram(self, *, ax: "Panels" = None) -> Any:
        """Draw the semivariogram by direction, with its envelope and the fitted curve.

        Returns the lines.

        Parameters
        ----------
        ax
            The axes to draw on. By default a new figure.
        """
        return self._draw("explore.variogram", "variogram", locals())

    def cross_variogram(self, labels: Any = None, *, ax: "Panels" = None) -> Any:
        """Draw the cross-variograms of correlated labels' residuals, with the fitted curves.

        Each label's own variogram is on the diagonal. Two labels that have few sites in common get
        their pseudo cross-variogram, and their panel says so. One label that was selected gets a
        row of panels, one with each label. Returns the lines.

        Parameters
        ----------
        labels
            The labels to draw. By default all of up to five, and otherwise the first four.
        ax
            A square array of axes, or a row of them for one label. By default a new figure.
        """
        return self._call("plot.cross_variograms.cross_variogram", locals())

    def cross_validation(self, *, ax: "Panels" = None) -> Any:
        """Draw each site's value against its prediction from the others. Returns the scatter.

        Parameters
        ----------
        ax
            The axes to draw on. By default a new figure.
        """
        return self._draw("checks.cross_validation", "cross_validate", locals())

    def influence(
        self,
        measure: Names = ("bi", "lmax", "lmax2", "predictor"),
        *,
        scheme: str | None = None,
        objective: str | None = None,
        ax: "Panels" = None,
    ) -> Any:
        """Draw an index plot of each measure, with its cutoff and the top flagged sites named.

        Returns the scatter, or a list of them.

        Parameters
        ----------
        measure
            One or several of the measures that `influence` computed.
        scheme, objective
            By default the first that were computed.
        ax
            One axes for each measure; with fewer, the first measures are drawn. By default a new
            figure.
        """
        return self._draw("stability.influence", "influence", locals())

    def influence_map(
        self,
        measure: Names | None = None,
        *,
        scheme: str | None = None,
        objective: str | None = None,
        ax: "Panels" = None,
    ) -> Any:
        """Map the sites that `flagged` gives, with the most influential named.

        After simulations, and with no option given, only the sites beyond chance are named, and
        they are ringed. Returns the scatter of the flagged sites.

        Parameters
        ----------
        measure, scheme, objective
            Which flags count, as in `flagged`. By default any.
        ax
            The axes to draw on. By default a new figure.
        """
        return self._draw("stability.influence_map", "influence", locals())

    def bootstrap(self, parameter: Names | None = None, *, ax: "Panels" = None) -> Any:
        """Draw each parameter's replicates, with the fit's estimate and the intervals.

        Returns the axes, as an array.

        Parameters
        ----------
        parameter
            One or several, which may be ``"practical_range"`` and ``"nugget_share"`` too. By
            default the first six coefficients and the covariance parameters that are not fixed.
        ax
            One axes for each parameter; with fewer, the first are drawn. By default a new figure.
        """
        return self._draw("stability.bootstrap", "bootstrap", locals())

    def map(
        self, variable: str = "pred_mean", *, sites: bool = False, ax: "Panels" = None, **style: Any
    ) -> Any:
        """Map a prediction. Returns the mesh, or the scatter for predictions at points.

        Parameters
        ----------
        variable
            A result of `predict`, such as `pred_sd`, `pred_response_mean` or a covariate.
        sites
            Whether to add the fitted sites.
        ax
            The axes to draw on. By default a new figure.
        **style
            Options for matplotlib, such as `cmap` or `vmax`.
        """
        return self._draw("maps.map", "predict", locals())

    def compare(
        self,
        other: xr.Dataset,
        variable: str = "pred_mean",
        *,
        titles: tuple[str, str] = ("a", "b"),
        sites: bool = False,
        ax: "Panels" = None,
        **style: Any,
    ) -> Any:
        """Draw this map and another side by side, on one scale. Returns both meshes.

        Parameters
        ----------
        other
            Another result of `predict`, on the same grid.
        variable
            A result of `predict`, such as `pred_sd`, `pred_response_mean` or a covariate.
        titles
            The titles of this map and the other.
        sites
            Whether to add the fitted sites.
        ax
            Two axes. By default a new figure.
        **style
            Options for matplotlib, such as `cmap` or `vmax`.
        """
        return self._draw("maps.compare", "predict", locals())

    def zones(self, *, sites: bool = False, ax: "Panels" = None) -> Any:
        """Map the zones, with their limits and areas in the legend. Returns the mesh.

        More than twelve zones get a colour bar of their numbers instead.

        Parameters
        ----------
        sites
            Whether to add the fitted sites.
        ax
            The axes to draw on. By default a new figure.
        """
        return self._draw("maps.zones", "zones", locals())

    def exceedance(
        self,
        threshold: float | None = None,
        *,
        sites: bool = False,
        ax: "Panels" = None,
        **style: Any,
    ) -> Any:
        """Map the probability of exceeding a threshold. Returns the mesh.

        Parameters
        ----------
        threshold
            One of those given to `exceedance`. By default the first.
        sites
            Whether to add the fitted sites.
        ax
            The axes to draw on. By default a new figure.
        **style
            Options for matplotlib, such as `cmap` or `vmax`.
        """
        return self._draw("decisions.exceedance", "exceedance", locals())

    def average(self, *, ax: "Panels" = None) -> Any:
        """Draw the mean of each area with its interval. Returns the scatter.

        Parameters
        ----------
        ax
            The axes to draw on. By default a new figure.
        """
        return self._draw("decisions.average", "average", locals())

    def realizations(
        self, count: int = 3, *, sites: bool = False, ax: "Panels" = None, **style: Any
    ) -> Any:
        """Map the first realizations side by side, on one scale.

        The scale leaves out the hundredth of the values at either end. Returns the meshes.

        Parameters
        ----------
        count
            How many to draw.
        sites
            Whether to add the fitted sites.
        ax
            One axes for each. By default a new figure.
        **style
            Options for matplotlib, such as `cmap` or `vmax`.
        """
        return self._draw("decisions.realizations", "simulate", locals())

    def prescription(
        self,
        product: str | None = None,
        *,
        sites: bool = False,
        ax: "Panels" = None,
        **style: Any,
    ) -> Any:
        """Map each product's rates, hatched where the class is uncertain. Returns the meshes.

        Parameters
        ----------
        product
            One of the rules' products. By default all, side by side.
        sites
            Whether to add the fitted sites.
        ax
            The axes to draw on, one for each product. By default a new figure.
        **style
            Options for matplotlib, such as `cmap` or `vmax`.
        """
        return self._draw("prescription.prescription", "prescribe", locals())

    def plan(self, *, ax: "Panels" = None) -> Any:
        """Map the planned samples, numbered along their walk. Returns their scatter.

        All labels share a plan, so it has one panel.

        Parameters
        ----------
        ax
            The axes to draw on. By default a new figure.
        """
        return self._call("plot.sampling.plan", locals())

    def plan_error(self, *, ax: "Panels" = None) -> Any:
        """Draw the expected error against the number of new samples. Returns the plan's line.

        Parameters
        ----------
        ax
            The axes to draw on. By default a new figure.
        """
        return self._draw("sampling.plan_error", "plan", locals())

    def _draw(self, path: str, step: str, given: dict[str, Any]) -> Any:
        """Call "module.name" of `geoxr.plot`, which shows the results of `step`."""
        if style := given.get("style"):
            name = path.rpartition(".")[2]
            own = arguments.option_names(getattr(self, name))
            arguments.require_options(name, style, [*own, *_style_names()])
        return self._call(f"plot.{path}", given, "drawn", step)


def _style_names() -> list[str]:
    """The keywords that matplotlib takes for a mesh or a scatter."""
    with IMPORTING:
        from matplotlib.axes import Axes
        from matplotlib.collections import Collection, PathCollection

    makers: list[Any] = [Axes.pcolormesh, Axes.scatter, Collection]
    names = [name for maker in makers for name in arguments.option_names(maker)]
    names += [name[4:] for name in dir(PathCollection) if name.startswith("set_")]
    return list(dict.fromkeys(names))
