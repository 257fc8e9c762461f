"""What a step's section of the summary says, by code and figures."""

from geoxr.report.summary import sections


def shown(ds, step):
    section = sections(ds)[step]
    return {each.code: each.figures for each in (*section.findings, *section.notes)}
