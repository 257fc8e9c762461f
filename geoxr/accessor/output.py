"""The methods that show, check and write results."""

from pathlib import Path
from typing import cast

import pandas as pd

from geoxr.accessor.base import Accessor
from geoxr.accessor.hints import File, Names


class OutputMethods(Accessor):
    def summary(self, *, language: str = "en") -> str:
        """Give every step's results in sentences and tables, as a string.

        A notebook shows it as HTML.

        Parameters
        ----------
        language
            ``"en"``, ``"pt"`` for Brazilian Portuguese, or ``"es"``. A region, as in ``"es-MX"``,
            sets the marks of numbers.

        Examples
        --------
        >>> import geoxr
        >>> "sqrt(dist)" in geoxr.datasets.load("meuse").spatlm.fit().spatlm.summary()
        True
        """
        return cast(str, self._call("report.summary.summary", locals()))

    def table(self, name: str = "fit", *, language: str = "en") -> pd.DataFrame:
        """Give a step's results as a DataFrame.

        Parameters
        ----------
        name
            A step, such as ``"select"`` or ``"bootstrap"``; ``"correlation"`` for `describe`'s
            correlations; ``"sites"`` for the data with every per-site result; or ``"notices"`` for
            every warning, note, finding and remedy, by `step`, `code`, `severity` and `text`.
        language
            That of the notices' text, as in `summary`. Columns keep their names.

        Examples
        --------
        >>> import geoxr
        >>> geoxr.datasets.load("meuse").spatlm.fit().spatlm.table("fit").columns.tolist()
        ['estimate', 'stderr', 'pvalue', 'on_bound']
        """
        return cast(pd.DataFrame, self._call("report.frames.table", locals()))

    def validate(self) -> None:
        """Check the campaign and every step's results against the schemas and the data.

        Raises a `GeoxrError` that names each variable at fault, or the first result that is stale.

        Examples
        --------
        >>> import geoxr
        >>> geoxr.datasets.load("meuse").spatlm.fit().spatlm.validate()
        """
        self._call("results.schema.validate", locals())

    def report(self, path: File, *, language: str = "en") -> Path:
        """Write one self-contained HTML page: the map and the findings, then each step.

        The file appears whole or not at all. Returns its path.

        Parameters
        ----------
        path
            The file to write, such as ``"report.html"``.
        language
            ``"en"``, ``"pt"`` for Brazilian Portuguese, or ``"es"``. A region, as in ``"es-MX"``,
            sets the marks of numbers.
        """
        return cast(Path, self._call("report.page.report", locals()))

    def export(self, path: File, results: Names | None = None) -> Path:
        """Write results for a GIS, a spreadsheet or an archive, and return the path.

        The file appears whole or not at all. With extra dimensions, each label has its own named
        bands, polygons or rows. The GIS formats need the `gis` extra.

        Parameters
        ----------
        path
            The file, whose suffix names the format. ``.tif`` has the prediction, then its standard
            deviation. ``.gpkg``, ``.geojson`` and ``.shp`` have one dissolved polygon for each
            zone; GeoJSON is in longitude and latitude, as its standard demands. ``.csv`` has the
            data and results of each site, and ``.nc`` the whole archive.
        results
            Other results, by the names of steps or of their variables. For a raster or a table of
            places these are any of ``"predict"``, ``"pred_response_mean"``, ``"exceedance"``,
            ``"simulate"`` and the like. ``"average"`` gives its areas, as polygons or as a table.
            ``"plan"`` gives a field sheet in ``.csv``, and points in the other formats but rasters.
            It is the only result of ``.gpx`` and ``.kml``.
            ``"prescribe"`` gives the rates in any of these formats, with a ``.shp`` as monitors
            take it, or as an ISOXML task in a ``.zip``.
        """
        return cast(Path, self._call("io.writing.export.export", locals()))
