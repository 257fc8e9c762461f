"""Redraw the manual's pictures: ``make figures``, or ``make figures ONLY="report trials"``.

The pages say what is drawn, by the name of each picture that they show from this folder.
``report.png`` is the Cook farm's report, down to its contents. A name that starts like a script in
examples/ is the figure that the script saves under it. Any other is the last figure of the Python
blocks above it on its page.
"""

import contextlib
import io
import os
import re
import runpy
import shutil
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

import geoxr
from geoxr import cli

FOLDER = Path(__file__).resolve().parent
ROOT = FOLDER.parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
PICTURE = r"\]\((?:docs/)?figures/(?P<name>\w+)\.png\)"
CODE = r"^```python\n(?P<code>.*?)^```"

SCREEN = {"width": 1280, "height": 800}
# Fewer colours make smaller files, and put bands into the maps.
COLOURS = 128


def keep(name):
    """Move a picture from the working folder into the manual, with a palette."""
    with Image.open(f"{name}.png") as picture:
        colours = picture.convert("RGB")
    palette = colours.quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=3)
    palette.save(FOLDER / f"{name}.png", optimize=True)
    print(f"Drew {name}.png", file=sys.stderr)


def draw_report():
    from playwright.sync_api import sync_playwright

    cli.main(["demo", "cook", "--out", "cook"], standalone_mode=False)
    with sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=shutil.which("chromium"),
            # Chromium refuses to start its sandbox as root.
            chromium_sandbox=not (hasattr(os, "geteuid") and os.geteuid() == 0),
            args=["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"],
        )
        tab = browser.new_page(viewport=SCREEN, offline=True)
        tab.goto(Path("cook/report.html").resolve().as_uri())
        tab.wait_for_selector("#reading")
        contents = tab.locator("nav").first.bounding_box()
        tab.screenshot(path="report.png", clip={"x": 0, "y": 0, **SCREEN, "height": contents["y"]})
    keep("report")


def draw_example(script, names):
    runpy.run_path(str(script), run_name="__main__")
    for name in names:
        keep(name)


def draw_page(text, names):
    variables, left = {}, set(names)
    for found in re.finditer(f"{CODE}|{PICTURE}", text, re.MULTILINE | re.DOTALL):
        if not left:
            break
        if found["code"]:
            exec(found["code"], variables)
        elif found["name"] in left:
            plt.savefig(f"{found['name']}.png")
            keep(found["name"])
            left.remove(found["name"])


def draw(prefixes):
    """Draw the pictures whose names start with one of the prefixes."""
    drawn = set()
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        names = {name for name in re.findall(PICTURE, text) if name.startswith(prefixes)} - drawn
        drawn |= names
        if "report" in names:
            draw_report()
            names.remove("report")
        for script in EXAMPLES:
            if saved := {name for name in names if name.startswith(script.stem)}:
                draw_example(script, saved)
                names -= saved
        draw_page(text, names)
        plt.close("all")


if __name__ == "__main__":
    plt.switch_backend("agg")
    plt.rcParams.update({"savefig.dpi": 84, "savefig.bbox": "tight", "figure.max_open_warning": 0})
    warnings.simplefilter("ignore", geoxr.GeoxrWarning)
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        draw(tuple(sys.argv[1:]) or ("",))
