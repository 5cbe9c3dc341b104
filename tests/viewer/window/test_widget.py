"""The widget, as a user works it."""

import subprocess
import sys
import tomllib

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from support import two_cavities as two
from support.sample import contents

import cavityscope as cs

TEXT = """\
# Gel of 4 March
[defaults]
axis = "up"  # checked on the stage

[[cavity]]
stack = "film.tif"  # shows two
stage_z = "10 um"

# The last word
"""


@pytest.fixture
def film(tmp_path):
    return two.write_film(tmp_path / "film.tif")


@pytest.fixture
def experiment(film):
    film.with_name("gel.toml").write_text(TEXT)
    return film.with_name("gel.toml")


def saved(path):
    return tomllib.loads(path.read_text())["cavity"]


def assert_command_line_agrees(experiment, frames):
    out = experiment.with_name("by-command")
    command = [
        sys.executable,
        "-m",
        "cavityscope",
        "run",
        experiment,
        "--out",
        out,
        "--model=table",
    ]
    subprocess.run(command, check=True)
    table = cs.load_frames(out / "frames.csv")
    numbers = list(frames.select_dtypes("number"))
    assert {"a_v_um", "z_um", "eta", "eta_err"} < set(numbers)
    assert_frame_equal(table[numbers], frames[numbers], check_dtype=False, rtol=1e-8, atol=1e-12)
    assert table["status"].tolist() == frames["status"].tolist()


def painted(window, colour):
    """The (x, y) in the stack's pixels at which the canvas shows that colour."""
    window.pause()
    picture = window.viewer.screenshot(flash=False)[..., :3].astype(int)
    places = np.argwhere(np.abs(picture - colour).max(axis=2) < 30) + 0.5
    camera = window.viewer.scene.camera
    world = (places - np.divide(picture.shape[:2], 2)) / camera.zoom + camera.center[-2:]
    return world[:, ::-1] / two.PIXEL_UM


def assert_ring(window, colour, centre, radius):
    points = painted(window, colour)
    assert len(points) > 200
    assert_allclose(points.mean(axis=0), centre, atol=0.6)
    assert_allclose(np.hypot(*(points - centre).T), radius, atol=1)


YELLOW, CYAN = (255, 212, 0), (25, 227, 227)


def test_click_measure_exclude_save_and_the_command_line_agrees(view, experiment):
    window = view(experiment)
    assert_allclose(window.measure()["a_v_px"], two.LARGE[1], atol=0.1)
    window.draw("point", (152, 41))
    assert not window.bench.is_current and "earlier choices" in window.review.reading.text()
    assert_allclose(window.measure()["a_v_px"], two.SMALL[1], atol=0.1)

    window.go_to(3)
    window.press(window.keys.marks["exclude"])
    window.measure()
    for frame in (0, 1):  # a reference needs no second press of Measure
        window.go_to(frame)
        window.press(window.keys.marks["reference"])
        window.wait()
    frames = window.bench.state.measured.frames
    assert window.bench.is_current and frames["reference"].tolist() == [True] * 2 + [False] * 4
    assert frames["status"].tolist() == ["ok"] * 3 + ["failed"] + ["ok"] * 2
    assert frames["eta"][5] == pytest.approx(8 / 5 / 22, abs=0.002)

    window.go_to(5)
    assert_ring(window, YELLOW, two.centres(two.SMALL)[5], 22)
    assert_allclose(window.viewer.layers["C"].data, two.centres(two.SMALL)[5:, ::-1], atol=0.1)
    assert window.review.reading.text().startswith("Frame 5, 10 s: ok\naᵥ = 1")
    rings = [ring.get_xydata()[0] for _, ring in window.review.plots.rings.values()]
    assert_allclose(rings, [[5, 11], [22 / 14, frames["eta"][5]]], atol=0.05)

    window.press(window.widget.save)
    added = 'point = [152, 41]\nexclude = "3"\nreference = "0-1"\n'
    assert experiment.read_text() == TEXT.replace('um"\n', f'um"\n{added}')
    assert window.bench.is_current and window.bench.is_saved
    assert_command_line_agrees(experiment, frames)

    again = view(experiment)
    shown = [again.keys.fields[key].text() for key in ("point", "exclude", "reference", "axis")]
    assert shown == ["152, 41", "3", "0-1", "up"] and again.keys.marks["reference"].isChecked()
    assert_allclose(painted(again, (25, 195, 125)).mean(axis=0), [152, 41], atol=1)


def test_regions_and_the_axis_are_drawn_and_previewed(view, film, dialogs):
    window = view(film)
    window.viewer.layers.clear()
    window.draw("region", (190, 90), (150, 50), (110, 5))
    window.draw("drift_region", (170, 95), (205, 125))
    window.draw("axis", (60, 100), (100, 60))
    dialogs.append(film.with_name("new"))
    window.press(window.widget.save)
    (keys,) = saved(film.with_name("new.toml"))
    assert float(keys.pop("axis")) == pytest.approx(45, abs=0.5)
    boxes = {"region": [110, 5, 190, 90], "drift_region": [170, 95, 199, 119]}
    assert keys == {"stack": "film.tif"} | boxes
    window.draw("axis", (60, 100), (61, 20))
    assert window.keys.fields["axis"].text() == "up"

    window.type("drift_region", "")
    window.press(window.review.preview)
    for frame in (4, 2):
        window.go_to(frame)
        window.wait(lambda: window.bench.results()[0])
        assert_ring(window, CYAN, two.centres(two.SMALL)[frame], two.SMALL[1][frame])


def test_flagged_frames_are_found_and_rejected_points_shown(view, tmp_path):
    film = two.write_film(tmp_path / "film.tif", blank=2)
    pixels = tifffile.memmap(film)
    pixels[4, 20:45, 30:85] = 1000  # debris on the wall
    pixels.flush()
    window = view(film)
    window.type("point", "55, 60")
    window.measure()
    visited = []
    for button in (window.review.after,) * 3 + (window.review.before,):
        window.press(button)
        visited.append((window.bench.scene.frame, window.review.reading.text()))
    assert [frame for frame, _ in visited] == [2, 4, 2, 4]
    assert "blank" in visited[0][1] and "doubtful" in visited[1][1]
    rejected = window.viewer.layers["rejected"].data
    assert len(rejected) > 10 and np.percentile(rejected[:, 0], 90) < 48
    window.press(window.keys.marks["exclude"])
    assert window.bench.flagged().tolist() == [2]

    from matplotlib.backend_bases import MouseEvent

    plots = window.review.plots
    ax, (points, _) = next(iter(plots.rings.items()))
    MouseEvent("button_press_event", plots.canvas, *ax.transData.transform(points[5, 0]))._process()
    assert window.bench.scene.frame == 5


def test_a_labels_layer_is_the_mask_and_is_saved(view, experiment):
    window = view(experiment)
    wrong = window.viewer.add_labels(np.ones((9, 9), int), name="other")
    window.choose(window.keys.masks, "other")
    assert "has 9 × 9 pixels" in window.message and window.keys.masks.currentText() == "none"
    window.viewer.layers.remove(wrong)
    labels = window.viewer.add_labels(3 * (two.depths(two.SMALL) > -2), name="mine")
    window.choose(window.keys.masks, "mine")
    assert_allclose(window.measure()["a_v_px"], two.SMALL[1] + 2, atol=0.15)
    labels.data[5] = two.depths(two.SMALL)[5] > -3  # as another plugin would, without an event
    frames = window.measure()
    assert frames["a_v_px"][5] == pytest.approx(25, abs=0.15)
    window.press(window.widget.save)
    assert saved(experiment)[0]["mask"] == "film-mask.tif" and window.bench.is_current
    assert_command_line_agrees(experiment, frames)

    again, first = view(experiment), experiment.with_name("film-mask.tif").read_bytes()
    assert np.array_equal(again.viewer.layers["mask"].data, labels.data)
    again.viewer.layers["mask"].paint((0, 5, 5), 1)
    again.pause()
    assert not again.bench.is_saved
    again.press(again.widget.save)
    assert saved(experiment)[0]["mask"] == "film-mask-2.tif"
    assert tifffile.imread(experiment.with_name("film-mask-2.tif"))[0, 5, 5] == 1
    assert experiment.with_name("film-mask.tif").read_bytes() == first


def test_a_volume_shows_its_wall_in_each_slice_and_in_3d(view, tmp_path):
    window = view(two.write_volumes(tmp_path / "volumes.tif"))
    window.type("axis", "deeper")
    window.draw("point", (33, 29))
    assert_allclose(window.measure()["a_v_px"], [11, 15], atol=0.3)
    window.go_to(1)
    for plane, radius in ((13, 15), (18, np.sqrt(15**2 - 10**2))):
        window.viewer.dims.set_point(1, plane * 2 * two.PIXEL_UM)
        assert_ring(window, YELLOW, (33, 29), radius)
    assert_allclose(window.viewer.layers["C"].data, [[13, 29, 33]], atol=0.1)
    surface = window.viewer.layers["wall surface"]
    apart = surface.data[0] * surface.scale / two.PIXEL_UM - [26, 29, 33]
    assert_allclose(np.linalg.norm(apart, axis=1), 15, atol=0.4)
    window.viewer.dims.ndisplay = 3
    window.go_to(0)
    assert np.hypot(*(painted(window, YELLOW) - (33, 29)).T).max() == pytest.approx(11, abs=1)


def test_errors_are_shown_and_lose_no_choice(view, experiment, film, dialogs):
    window = view(experiment)
    window.draw("point", (152, 41))
    window.type("exclude", "three")
    assert "exclude holds 'three'" in window.message
    window.type("exclude", "99")
    window.press(window.review.measure)
    window.wait()
    assert window.message.startswith("Error:") and "names frame 99" in window.message
    window.type("exclude", "2")

    film.with_name("<b>bad.tif").write_bytes(b"II*\0 damaged")
    window.bench.add_stack(str(film.with_name("<b>bad.tif")))
    assert window.message.startswith("Error:") and "<b>bad.tif" in window.message
    window.press(window.widget.remove)
    dialogs += [film, "Cancel", film.with_name("lost.toml"), "Discard"]
    for _ in range(2):
        window.widget._open()
    assert "lost.toml cannot be read" in window.message

    window.press(window.review.measure)
    window.bench.background._process.kill()
    window.wait()
    assert "process died" in window.message
    dialogs.append("Cancel")
    assert not window.widget.window().close()
    assert_allclose(window.measure()["a_v_px"].dropna(), np.delete(two.SMALL[1], 2), atol=0.1)
    assert experiment.read_text() == TEXT


def test_a_stack_that_needs_its_axes_opens_once_they_are_typed(view, tmp_path):
    np.save(path := tmp_path / "raw.npy", np.ones((3, 9, 40, 50), np.uint8))
    window = view(path)
    assert "does not say what each is" in window.message and not window.viewer.layers
    window.type("axes", "TZYX")
    assert window.viewer.layers["raw"].data.shape == (3, 9, 40, 50)


def test_measuring_shows_progress_and_can_be_cancelled(view, film):
    frames = tifffile.imread(film)[np.repeat(np.arange(6), 400)]
    np.save(path := film.with_name("long.npy"), frames)
    window = view(path, "--axes", "TYX")
    window.press(window.review.measure)
    progress = window.review.progress
    window.wait(lambda: progress.value() > 0)
    assert progress.isVisible() and progress.value() < progress.maximum() == 2400

    import psutil

    working = psutil.Process().children(recursive=True)
    window.press(window.review.cancel)
    assert window.message == "Cancelled." and window.bench.state.measured is None
    assert working and not progress.isVisible()

    def is_alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    window.wait(lambda: not any(map(is_alive, working)))
    window.type("stack", str(film))
    assert len(window.measure()) == 6


def test_an_experiment_is_run_and_its_report_opened(view, tmp_path, monkeypatch):
    experiment = cs.simulate_experiment(tmp_path, scene=cs.Scene(size=(96, 96)), model="table")
    experiment.write_text(experiment.read_text() + '\n[recovery]\nmodel = "table"\n')
    window = view(experiment, "--cavity", "cavity-2")
    window.type("exclude", "3")
    window.measure()
    window.choose(window.widget.cavities, "cavity-4")
    assert [layer.name for layer in window.viewer.layers] == ["cavity-4", "choices"]
    window.choose(window.widget.cavities, "cavity-2")
    assert window.bench.is_current and not window.widget.report.isEnabled()
    window.press(window.widget.run)
    window.wait()
    out = tmp_path / "experiment-results"
    gamma = cs.load_result(out / "result.json").joint.gamma
    assert gamma.value == pytest.approx(3, rel=0.03) and f"Contrast Γ: {gamma}" in window.message
    excluded = cs.load_frames(out / "frames.csv").query("flags == 'excluded'")
    assert excluded[["cavity", "frame"]].to_numpy().tolist() == [["cavity-2", 3]]
    cache_file = window.bench.state.measured.cache_file
    assert (
        contents(out / "saved-stacks")[out / "saved-stacks" / cache_file.name]
        == cache_file.read_bytes()
    )

    from qtpy.QtGui import QDesktopServices

    opened = []
    monkeypatch.setattr(QDesktopServices, "openUrl", lambda url: opened.append(url) or True)
    window.press(window.widget.report)
    assert [url.toLocalFile() for url in opened] == [str(out / "report.html")]


def test_a_stack_opened_by_napari_is_taken_up_and_closing_offers_to_save(view, film, dialogs):
    window = view()
    (layer,) = window.viewer.open(film, plugin="cavityscope")
    assert layer.scale.tolist() == [2, 0.5, 0.5]
    assert [str(unit) for unit in layer.units] == ["second", "micrometer", "micrometer"]
    window.wait(lambda: window.bench.scene)
    assert window.bench.scene.image is layer and window.widget.cavities.currentText() == "film"
    window.type("stage_z", "5 um")
    dialogs += ["Save", film.with_name("kept.toml")]
    window.viewer.window.remove_dock_widget("all")
    assert saved(film.with_name("kept.toml")) == [{"stack": "film.tif", "stage_z": "5 um"}]


def test_the_slider_reaches_the_last_frame_at_any_interval(dialogs, tmp_path):
    from napari.components import ViewerModel

    from cavityscope.viewer.reader import image_layer

    for count, interval in [(120, "0.01 s"), (44, "0.1 s"), (30, "10 ms"), (4, "0.7 s")]:
        np.save(path := tmp_path / f"{count}.npy", np.ones((count, 8, 8), np.uint8))
        data, options = image_layer(str(path), axes="TYX", frame_interval=interval)
        (model := ViewerModel()).add_image(data, **options)
        assert model.dims.nsteps[0] == count


def test_all_cavities_are_measured_numbered_and_saved(view, experiment):
    window = view(experiment)
    window.draw("point", (152, 41))
    window.press(window.keys.all)
    frames = window.measure()
    assert_allclose(frames["a_v_px"], [*two.SMALL[1], *two.LARGE[1]], atol=0.1)
    assert "2 of 2 cavities are found" in window.review.reading.text()
    walls = painted(window, YELLOW)[:, 0]
    assert (walls < 100).sum() > 100 < (walls > 100).sum()
    window.press(window.widget.save)
    assert saved(experiment)[0]["all"] is True and "point" not in saved(experiment)[0]
    assert_command_line_agrees(experiment, frames)
