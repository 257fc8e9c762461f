"""The README and the manual run, link and describe the product as it is."""

import inspect
import json
import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import xarray as xr

import geoxr
from geoxr import cli, limits
from geoxr.formula.expression import FUNCTIONS
from geoxr.results.fit_options import DEFAULT_NEIGHBORS, EXACT_BY_DEFAULT
from geoxr.steps import bootstrap

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def read(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


def sections(page, level):
    """The text under each heading of one level."""
    parts = re.split(r"^(#+) (.+)\n", FENCE.sub("", read(page)), flags=re.MULTILINE)
    found = zip(parts[1::3], parts[2::3], parts[3::3], strict=True)
    return {title: text for marks, title, text in found if level in (None, len(marks))}


def public_calls():
    """Every public function and method, by the name that a user types."""
    accessor = xr.Dataset().spatlm
    owners = {
        "geoxr": (geoxr, geoxr.__all__),
        "geoxr.datasets": (geoxr.datasets, geoxr.datasets.__all__),
        "ds.spatlm": (accessor, dir(accessor)),
        "ds.spatlm.plot": (accessor.plot, dir(accessor.plot)),
    }
    return {
        f"{prefix}.{name}": getattr(owner, name)
        for prefix, (owner, names) in owners.items()
        for name in names
        if not name.startswith("_") and inspect.isroutine(getattr(owner, name))
    }


def signature(name, call):
    """The call as the reference writes it, without annotations."""
    parameters = inspect.signature(call).parameters.values()
    plain = inspect.Signature([each.replace(annotation=each.empty) for each in parameters])
    return name + str(plain).replace("'", '"')


@pytest.mark.slow
@each_page
def test_code_runs_and_prints_what_the_page_shows(page, tmp_path, monkeypatch, capsys):
    """An ``output`` block is what the Python block before it prints."""
    monkeypatch.chdir(tmp_path)
    text, variables = read(page), {"__name__": "__main__"}
    try:
        for block in FENCE.finditer(text):
            language, body = block.groups()
            if language == "python":
                capsys.readouterr()
                # The padding makes a traceback point at the page's own line.
                padding = "\n" * text.count("\n", 0, block.start(2))
                exec(compile(padding + body, str(page), "exec"), variables)
            elif language == "output":
                assert capsys.readouterr().out.split() == body.split()
    finally:
        plt.close("all")


@each_page
def test_commands_parse(page):
    blocks = (body for language, body in FENCE.findall(read(page)) if language != "text")
    for line in "".join(blocks).replace("\\\n", " ").splitlines():
        if match := re.match(r"(?:\$ )?(?:\S*/)?geoxr (\w.*)", line):
            name, *arguments = shlex.split(match[1], comments=True)
            if "--help" not in arguments:
                cli.main.commands[name].make_context(name, arguments)


@each_page
def test_relative_links_resolve(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", read(page)))
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose):
        path, _, anchor = link.partition("#")
        target = (page.parent / path).resolve() if path else page
        if not (target.exists() and target.is_relative_to(ROOT.resolve())):
            broken.append(link)
        elif anchor:
            titles = sections(target, None)
            anchors = {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}
            broken += [link] * (anchor not in anchors)
    assert not broken


def test_readme_links_to_every_page():
    readme = read(ROOT / "README.md")
    assert not [page.name for page in PAGES[1:] if f"(docs/{page.name}" not in readme]


def test_every_picture_is_shown_and_small():
    shown = re.findall(r"figures/(\w+\.png)\)", "".join(map(read, PAGES)))
    pictures = list((ROOT / "docs").rglob("*.png"))
    assert {path.name for path in pictures} == set(shown)
    assert not [path.name for path in pictures if path.stat().st_size > 100_000]


def test_tutorial_lists_every_example():
    listed = re.findall(r"\(\.\./examples/(\w+\.py)\)", read("tutorial.md"))
    assert sorted(listed) == sorted(path.name for path in (ROOT / "examples").glob("*.py"))


def test_limits_page_agrees_with_the_code():
    rows = re.findall(r"^\| `([A-Z_]+)` \| ([\d,]+)( GiB)? \|", read("limits.md"), re.MULTILINE)
    stated = {name: int(n.replace(",", "")) * (2**30 if gib else 1) for name, n, gib in rows}
    assert stated == {name: value for name, value in vars(limits).items() if name.isupper()}


def test_automatic_solver_is_as_stated():
    stated = f"Exact up to {EXACT_BY_DEFAULT:,} sites, and {DEFAULT_NEIGHBORS} neighbours above"
    assert stated in read("large-fields.md")


def test_api_reference_has_every_signature_and_no_other():
    blocks = "".join(body for language, body in FENCE.findall(read("api.md")) if language == "text")
    stated = re.sub(r"\n +", " ", blocks).splitlines()
    assert sorted(stated) == sorted(signature(*each) for each in public_calls().items())


def test_api_reference_explains_every_name():
    text, headings = read("api.md"), sections("api.md", 3)
    assert all(f"geoxr.{name}" in text for name in geoxr.__all__)
    for name, call in public_calls().items():
        owner, _, short = name.rpartition(".")
        if owner == "ds.spatlm.plot":
            assert f"| `{short}` |" in sections("api.md", 2)["Plots"]
        elif owner == "ds.spatlm" and "| Option |" in headings[short]:
            options = set(inspect.signature(call).parameters) - {"formula"}
            assert options <= set(re.findall(r"`\**(\w+)`", headings[short])), name


def test_command_reference_has_every_option_and_no_other():
    text = read("command-line.md")
    commands = cli.main.commands
    assert all(f"geoxr {name} " in text for name in commands)
    flags = {
        flag
        for command in (cli.main, *commands.values())
        for parameter in command.params
        for flag in (*parameter.opts, *parameter.secondary_opts)
        if flag.startswith("--")
    }
    assert set(re.findall(r"--[a-z][a-z-]*", text)) == flags | {"--help"}


def test_default_replicates_are_as_stated():
    text = read("command-line.md")
    header, _, *rows = text[text.index("| Replicates") :].split("\n\n")[0].splitlines()
    sizes, *stated = (
        [int(n.replace(",", "")) for n in re.findall(r"\d[\d,]*", row)] for row in [header, *rows]
    )
    for counts, table in zip(stated, bootstrap._REPLICATES.values(), strict=True):
        assert set(table) <= set(sizes)
        assert counts == [next((table[n] for n in table if size <= n), 0) for size in sizes]


def test_data_model_has_every_variable_of_the_schemas():
    steps = sections("data-model.md", 3)
    for path in (ROOT / "schemas").glob("v*/*.json"):
        if path.stem != "campaign":
            variables = json.loads(path.read_text(encoding="utf-8"))["properties"]["variables"]
            missing = [
                name for name in variables["properties"] if f"`{name}`" not in steps[path.stem]
            ]
            assert not missing, path.stem


def test_formula_page_has_every_function():
    assert not [name for name in FUNCTIONS if f"`{name}`" not in read("formulas.md")]
