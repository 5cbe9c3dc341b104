"""Figures and contours for other programs."""

import base64
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import tifffile
from numpy.testing import assert_allclose
from scipy import ndimage
from support.sample import contents, edit

from cavityscope import Scene, measure_stack, run_experiment
from cavityscope.report.charts import Chart, render
from cavityscope.synthetic.render import Renderer


@pytest.mark.slow
def test_every_figure_is_exported_and_no_name_leaves_the_folder(sample, tmp_path):
    experiment, out = sample.copy_to(tmp_path)
    edit(experiment, '"cavity-1"', "'=../../$\\a$'")
    edit(experiment, '"cavity-2"', "'_2'")
    before = contents(tmp_path)
    result = run_experiment(experiment, out, export=True)
    shown = re.findall(r'<figure id="figure-(.*?)"', (out / "report.html").read_text("utf-8"))
    assert {"profile", "fit-joint", "fit-step1", "fit-step2", "fit-step3", "radius"} < set(shown)
    stems = ["1-a", "2-2", "3-cavity-3", "4-cavity-4", "5-cavity-5"]
    assert set(contents(tmp_path)) - set(before) == {
        *(out / f"figures/{name}.{kind}" for name in shown for kind in ("pdf", "svg", "csv")),
        *(out / f"contours/{stem}.{kind}" for stem in stems for kind in ("csv", "zip")),
        out / "methods.txt",
    }
    assert (out / "methods.txt").read_text("utf-8") == result.methods + "\n"
    for name in shown:
        assert (out / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert len(pd.read_csv(out / f"figures/{name}.csv"))
    labels = set(ElementTree.parse(out / "figures/migration.svg").getroot().itertext())
    assert {"=../../$\\a$", "_2", "stretch Λ"} < labels
    data = pd.read_csv(out / "figures/migration.csv")
    assert data["cavity"][0] == "'=../../$\\a$"
    assert_allclose(data[["stretch", "eta"]], result.frames[["stretch", "eta"]], rtol=1e-9)


def test_a_crowded_figure_is_pixels_in_the_page_but_vectors_in_its_export(tmp_path):
    data = pd.DataFrame(np.random.default_rng(0).random((5000, 2)))
    chart = Chart("crowd", "Crowd", lambda ax: ax.plot(data[0], data[1], "o"), data)
    shown = base64.b64decode(render(chart, tmp_path)["svg"])
    assert b"<image" in shown and b"<text" in shown and shown.count(b"<use") < 100
    assert (tmp_path / "crowd.svg").read_bytes().count(b"<use") > 5000


def test_rois_lie_on_the_wall_in_imagejs_convention(tmp_path):
    read_roi = pytest.importorskip("read_roi")
    # Pixel (0, 0) covers 0 to 1 for ImageJ. This draws discs by that rule alone.
    x0, y0, radii, fine = 41.3, 30.6, [14, 16, 18], 8
    y, x = (np.mgrid[: 64 * fine, : 80 * fine] + 0.5) / fine
    lit = np.hypot(x - x0, y - y0) > np.reshape(radii, (3, 1, 1))
    frames = ndimage.gaussian_filter(lit.reshape(3, 64, fine, 80, fine).mean((2, 4)), (0, 1, 1))
    frames = np.random.default_rng(0).normal(200 + 3000 * frames, 5)
    measure_stack(frames, tmp_path, export=True, axes="TYX", axis="up", name="disc", exclude=[1])
    rois = read_roi.read_roi_zip(tmp_path / "contours/disc.zip")
    table = pd.read_csv(tmp_path / "contours/disc.csv")
    assert [(roi["type"], roi["position"]) for roi in rois.values()] == [
        ("polygon", 1),
        ("polygon", 3),
    ]
    for roi, frame in zip(rois.values(), (0, 2), strict=True):
        distance = np.hypot(np.subtract(roi["x"], x0), np.subtract(roi["y"], y0))
        assert_allclose(distance, radii[frame], atol=0.05)
        rows = table[table["frame"] == frame]
        distance = np.hypot(rows["x_px"] + 0.5 - x0, rows["y_px"] + 0.5 - y0)
        assert_allclose(distance, radii[frame], atol=0.05)


@pytest.mark.slow
def test_the_report_of_a_long_stack_is_modest_and_keeps_its_flagged_frames(tmp_path):
    renderer, up = Renderer(Scene(size=(192, 192)), (96, 96), seed=0), np.array([0, -1.0])
    few = [renderer.frame(np.array([96, 96.0]), up, a * np.eye(3)[0]) for a in range(50, 60)]
    frames = np.repeat(few, 100, axis=0)
    frames[[333, 777]] = 0
    tifffile.imwrite(path := tmp_path / "long.tif", frames)
    found = measure_stack(path, tmp_path, axes="TYX", axis="up", exclude="501", workers=1)
    path.unlink()
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert found.frames["a_v_px"].count() == 997
    assert len(report) < 2.5e6
    assert re.findall(r'"frame":(\d+),"status":"failed"', report) == ["333", "501", "777"]
