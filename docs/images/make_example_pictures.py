"""Picture what the commands of the tutorial and the guides give. It needs Chromium and Playwright.

Usage: python docs/images/make_example_pictures.py docs/images
"""

import shutil
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image
from playwright.sync_api import sync_playwright

import cavityscope as cs

DATA = Path(__file__).parents[2] / "datasets"
CUVETTE = {"box_width": "10 mm", "box_depth": "10 mm", "floor_z": "-6 mm", "surface_z": "6 mm"}
#: For each picture: the folder of its report, and the part of that page.
PARTS = {
    "tutorial-frames": ("one", "#stack-0"),
    "tutorial-answer": ("all", "#answer"),
    "tutorial-fit": ("all", "#trust .figures"),
    "relaxation": ("relaxing", "#gel .figures"),
    "bubbles": ("bubbles", "#figure-field"),
}


def roadmap(result):
    figure = Figure(figsize=(10, 3), layout="constrained")
    titles = "1. The peak is the midplane", "2. The slope gives Γ", "3. The slope gives L"
    for number, (ax, title) in enumerate(zip(figure.subplots(1, 3), titles, strict=True), 1):
        cs.plot_fit(result, f"step{number}", ax, color="C0").get_legend().remove()
        ax.set_title(title)
    return figure


def main(folder, work):
    cs.measure_stack(DATA / "example/cavity-3.tif", work / "one", axis="up")
    result = cs.run_experiment(DATA / "example/experiment.toml", work / "all")
    cs.recover_gradient(DATA / "gels/relaxing-soft-side.csv", work / "relaxing", at_time="20 s")
    cs.recover_gradient(DATA / "bubbles/graded.csv", work / "bubbles", **CUVETTE)
    roadmap(result).savefig(folder / "roadmap.png", dpi=100)
    figure = Figure(figsize=(6, 3.4), layout="constrained")
    cs.plot_migration(result, figure.add_subplot())
    figure.savefig(folder / "tutorial-python.png", dpi=100)
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1220, "height": 800})
        for name, (report, part) in PARTS.items():
            page.goto((work / report / "report.html").as_uri())
            if name == "tutorial-frames":
                page.locator("input[type=range]").press("End")
            page.locator(part).screenshot(path=(path := folder / f"{name}.png"))
            Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]), Path(scratch))
