"""The functions behind ``tree.spatlm`` and behind the commands that start from a farm's archive."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from geoxr import arguments, notices
from geoxr.errors import GeoxrError
from geoxr.intake.storage.origins import inputs_of
from geoxr.io.writing.atomic import replacing
from geoxr.io.writing.export import write_table
from geoxr.io.writing.farm import Guard, export_farm
from geoxr.notices import Wording
from geoxr.report.farm import totals
from geoxr.report.farm.files import report_farm
from geoxr.report.parts import Section
from geoxr.report.summary import Summary
from geoxr.results.farm import Farm

FIELDS = "fields"


def summary(tree: xr.DataTree, language: str) -> str:
    farm = Farm.of(tree)
    fields = totals.totals_of(farm)
    found = totals.farm_findings(farm, fields)
    said, table = [totals.heading(fields), *found.sentences], totals.table(farm.column, fields)
    section = Section(notices.phrase("farm.title"), said, [table], warnings=found.warnings)
    return Summary._of([section], Wording(arguments.language(language)))


def table(tree: xr.DataTree, name: str, language: str) -> pd.DataFrame:
    farm = Farm.of(tree)
    if name == FIELDS:
        return totals.frame(farm.column, totals.totals_of(farm))
    frames, reasons = {}, []
    for field in (each for each in farm.fields if not each.failure):
        try:
            frames[field.label] = field.ds.spatlm.table(name, language=language)
        except GeoxrError as error:
            reasons.append(error.notice)
    if not frames:
        raise GeoxrError(reasons[0] if reasons else farm.fields[0].failure)
    return pd.concat(frames, names=[farm.column])


def report(tree: xr.DataTree, path: Any, language: str, guard: Guard) -> Path:
    return report_farm(Farm.of(tree), Path(path), arguments.language(language), guard)


def export(tree: xr.DataTree, path: Any, results: Any, guard: Guard) -> list[Path]:
    farm, path = Farm.of(tree), Path(path)
    if arguments.as_list(results) != [FIELDS] or path.suffix.lower() != ".csv":
        return export_farm(farm, path, results, guard)
    with guard(path), replacing(path, protect=inputs_of(farm.root)) as temporary:
        write_table(table(tree, FIELDS, "en").reset_index(), temporary)
    return [path]


def for_each_field(tree: xr.DataTree, step: Any) -> xr.DataTree:
    """The tree after a step on each field's Dataset. One that it refuses is named."""
    farm, fields, failures = Farm.of(tree), [], []
    for field in farm.fields:
        try:
            fields.append(field if field.failure else replace(field, ds=step(field.ds)))
        except GeoxrError as error:
            fields.append(replace(field, failure=error.notice))
            failures.append(error)
    if failures and all(each.failure for each in fields):
        raise failures[0]
    return replace(farm, fields=fields).tree()
