"""The report in Chromium."""

import re
import shutil

import cv2
import numpy as np
import pytest
import tifffile
from support.sample import edit

from cavityscope import Scene, measure_stack, run_experiment, run_study
from cavityscope.synthetic.render import Renderer

playwright = pytest.importorskip("playwright.sync_api")

MARKUP = "</script><img src=x onerror=alert(1)>$\\a{{7*7}}&amp;"


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path)


@pytest.fixture
def visit(browser):
    """Return a function that opens a folder's report, and returns the browser's page.

    Any console message, dialog or further request fails the test.
    """
    page, events, opened = browser.new_page(offline=True), [], []
    for kind in ("console", "pageerror", "requestfailed"):
        page.on(kind, lambda event: events.append(str(event)))
    page.on("dialog", lambda dialog: (events.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: events.append(request.url))

    def call(folder):
        opened.append((folder / "report.html").as_uri())
        page.goto(opened[-1])
        assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 0)")
        return page

    yield call
    page.close()
    assert events == opened


def reading(page, stack=0):
    return page.inner_text(f"#stack-{stack} .reading")


def test_the_report_opens_with_the_answer_and_ends_with_the_methods(visit, sample):
    page = visit(sample.out)
    joint = sample.result.joint
    assert page.inner_text(".verdict") == "The specimen is graded, and stiffer toward +z."
    cells = page.locator("#answer tr", has_text="Contrast").locator("td").all_inner_texts()
    shown = [float(cells[0]), *map(float, cells[1].split(" to "))]
    assert shown == pytest.approx([joint.gamma.value, joint.gamma.low, joint.gamma.high], abs=1e-3)
    assert set(page.locator(".warnings span").all_text_contents()) == set(sample.result.warnings)
    for shown in ("#figure-profile", "#answer figure.field polygon", "#answer .bar"):
        playwright.expect(page.locator(shown)).to_be_in_viewport(ratio=1)
    assert all(len(text) > 40 for text in page.locator("figcaption").all_inner_texts())
    assert page.locator("figcaption").count() == page.locator("figure").count()
    assert page.is_visible("#roadmap #figure-fit-step1") and not page.is_visible("#budget")
    methods = page.inner_text("body > :last-child")
    assert f"cavityscope {sample.result.version}" in methods and "tanh profile" in methods
    assert "blurred step" in methods and "mask" not in methods


def test_a_scale_bar_has_its_stated_length_and_a_phone_needs_no_scrolling_sideways(visit, sample):
    page, row = visit(sample.out), sample.result.frames.iloc[0]
    length, unit = page.text_content("#stack-0 .bar text").split()
    pixels = float(page.get_attribute("#stack-0 .bar rect", "width"))
    assert unit == "µm" and pixels * row.a_v_um / row.a_v_px == pytest.approx(
        float(length), rel=1e-3
    )
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 380


def test_a_study_with_markup_in_its_names(visit, sample, tmp_path):
    entries = [(MARKUP, sample.out), ("lost", tmp_path / "<b>.csv")]
    lines = [f"[[specimen]]\nname = '{n}'\ngroup = '{MARKUP}'\npath = '{p}'" for n, p in entries]
    (tmp_path / "s.toml").write_text("\n".join(lines))
    run_study(tmp_path / "s.toml", tmp_path, workers=1)
    page = visit(tmp_path)
    assert page.locator("#specimens tr + tr th").all_inner_texts() == [MARKUP, "lost"]
    assert "<b>.csv cannot be read" in page.inner_text("#specimens")
    assert "no error between specimens" in page.inner_text("#checks")
    assert (
        page.evaluate("document.querySelector('#specimens a').href")
        == (sample.out / "report.html").as_uri()
    )


def test_the_slider_shows_each_frames_own_wall(visit, sample):
    page = visit(sample.out)
    slider = page.locator("#stack-1 input[type=range]")
    for row in sample.result.frames.query("cavity == 'cavity-2'").itertuples():
        assert reading(page, 1).startswith(f"Frame {row.frame}: ok")
        radius = float(re.search(r"= (\S+) ±", reading(page, 1))[1])
        assert radius == pytest.approx(row.a_v_um, abs=0.01)
        box = page.evaluate(
            "() => { const b = document.querySelector('#stack-1 path.contour').getBBox();"
            " return [b.x + b.width / 2, b.y + b.height / 2, (b.width + b.height) / 4]; }"
        )
        assert box == pytest.approx([row.x_px, row.y_px, row.a_v_px], abs=0.4)
        slider.press("ArrowRight")
    assert reading(page, 0).startswith("Frame 0")
    page.uncheck("#stack-1 input[type=checkbox]")
    assert not page.is_visible("#stack-1 path.contour")


def test_a_point_of_a_plot_leads_to_its_frame(visit, sample):
    page = visit(sample.out)
    chart = page.locator("#figure-migration img")
    chart.scroll_into_view_if_needed()
    # The highest marker is found in the picture itself, so the link must lie on it.
    pixels = cv2.imdecode(np.frombuffer(chart.screenshot(), np.uint8), cv2.IMREAD_COLOR)
    plot = pixels[:, : int(0.77 * pixels.shape[1])].astype(int)
    y, x = np.argwhere(np.ptp(plot, axis=2) > 150)[0].tolist()
    box = chart.bounding_box()
    page.mouse.click(box["x"] + x, box["y"] + y + 2)
    assert reading(page, 3).startswith("Frame 4")
    playwright.expect(page.locator("#stack-3 .views")).to_be_in_viewport()


@pytest.mark.slow
def test_a_partly_failed_run_with_markup_in_its_names(visit, sample, tmp_path):
    experiment, out = sample.copy_to(tmp_path)
    edit(experiment, '"simulated specimen"', f"'{MARKUP}'")
    edit(experiment, '"cavity-1"', f"'{MARKUP}'\nexclude = [2, 4]")
    edit(experiment, "cavity-3.tif", "<b>lost.tif")
    run_experiment(experiment, out)
    page = visit(out)
    assert page.inner_text("h1") == MARKUP
    assert page.inner_text("#stack-0 h3") == f"{MARKUP} 3 ok, 2 failed"
    assert "cavity-3" in page.inner_text("#unmeasured")
    assert "<b>lost.tif does not exist" in page.inner_text(".warnings")
    assert "Reference frame: 0. Excluded frames: 2, 4." in page.inner_text("#stack-0")
    links = page.locator("#stack-0 .flagged a")
    assert links.all_inner_texts() == ["2", "4"]
    for _ in range(2):  # the second time, the address does not change
        links.last.click()
        assert reading(page).strip() == "Frame 4: failed (excluded)"
        page.locator("#stack-0 input[type=range]").press("Home")
        assert reading(page).startswith("Frame 0: ok")


def test_a_stack_without_a_cavity_is_still_pictured(visit, tmp_path):
    measure_stack(np.random.default_rng(0).poisson(99, (2, 48, 48)), tmp_path, axes="TYX")
    page = visit(tmp_path)
    assert page.inner_text(".verdict") == "No cavity was found in any frame."
    assert (page.locator(".views image").count(), page.locator(".views path").count()) == (1, 0)


def test_a_volume_has_three_views(visit, tmp_path):
    centre = np.array([23.0, 24, 22])
    renderer = Renderer(Scene(size=(24, 48, 48), axial_blur=1.5), centre, seed=0)
    volume = renderer.frame(centre, np.array([0, -1.0, 0]), 12 * np.eye(3)[0])
    tifffile.imwrite(path := tmp_path / "volume.tif", volume)
    measure_stack(path, tmp_path, axes="ZYX", axis="up", pixel_size="1 um", slice_step="2 um")
    views = visit(tmp_path).locator(".views svg")
    assert views.locator("text.contour").all_text_contents() == ["x–y", "x–depth", "y–depth"]
    assert [view.locator("path.axis").count() for view in views.all()] == [1, 0, 1]
    widths = views.locator("path.contour").evaluate_all(
        "(all) => all.map((p) => p.getBBox().height)"
    )
    assert widths == pytest.approx([24] * 3, abs=0.5)
    for view, expected in zip(
        views.all(), [r"point = \[2[23], 2[34]\]", r"x = 2[23], depth = 2[1-3]\."], strict=False
    ):
        view.locator("path.C").click(force=True)
        assert re.search(expected, view.page.inner_text(".pixel"))


@pytest.mark.slow
def test_a_click_gives_the_pixel_of_the_original_image(visit, tmp_path):
    """The picture is cropped and shrunk. A speck is found in a screenshot of it, and clicked."""
    y, x = np.mgrid[:700, :900]
    frames = [60 + 60 * (np.hypot(x - 560, y - 330) > radius) for radius in (150, 170, 190)]
    frames = np.random.default_rng(0).normal(frames, 1).astype(np.uint8)
    frames[:, 120:161, 750:791] = 255
    measure_stack(frames, tmp_path, axes="TYX", axis="up")
    page = visit(tmp_path)
    page.uncheck("input[type=checkbox]")
    views = page.locator(".views")
    pixels = cv2.imdecode(np.frombuffer(views.screenshot(), np.uint8), cv2.IMREAD_GRAYSCALE)
    row, column = np.argwhere(cv2.erode(pixels, np.ones((5, 5))) > 240).mean(axis=0)
    views.click(position={"x": column + 0.5, "y": row + 0.5})
    shown = page.inner_text(".pixel")
    point = [int(part) for part in re.search(r"point = \[(\d+), (\d+)\]", shown).groups()]
    assert point == pytest.approx([770, 140], abs=1.5)
    assert shown.startswith("x = {}, y = {}".format(*point))
    views.click(position={"x": 2, "y": 2})  # beside the picture
    assert page.inner_text(".pixel") == shown
