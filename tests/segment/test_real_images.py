"""Public laboratory images. Expected places and sizes without a source are model-labelled."""

import numpy as np
import pandas as pd
import pytest

from cavityscope import measure_stack


def measure(shared, name, **options):
    return measure_stack(shared / "real" / name, workers=1, **options)


def test_laser_bubble_in_a_gel_agrees_with_its_authors(shared):
    frames = measure(shared, "imr-polyacrylamide/PAstiff_xy002.mp4").frames
    theirs = pd.read_csv(shared / "real/imr-polyacrylamide/reference.csv").radius_px
    assert (frames.status[:3] == "failed").all()
    assert ((frames.a_v_px - theirs).abs() <= np.maximum(0.05 * theirs, 2)).sum() >= 90
    assert frames["flags"][3:18].str.contains("clipped").all()


def test_the_contour_follows_the_drop_and_not_the_capillary(shared):
    frames = measure(shared, "capillary-drop-100/flow_100.tif").frames[1:]
    assert (frames.status != "failed").all()
    assert frames.a_v_px.iloc[[0, -1]].tolist() == pytest.approx([32.5, 62.5], abs=1.5)
    assert frames.a8_rel[frames.status == "ok"].abs().max() < 0.015  # no notch at the capillary
    assert frames.x_px.between(380, 442).all()
    assert frames.a_v_px.diff().dropna().between(-0.5, 1.6).all()


@pytest.mark.parametrize(
    ("name", "radius"),
    [("gwater20_70.tiff", 369), ("uEye_Image_000827.png", 476), ("uEye_Image_002767.png", 403)],
)
def test_a_bubble_on_a_needle_is_a_pear(shared, name, radius):
    row = measure(shared, f"needle-bubble/{name}").frames.iloc[0]
    assert row.a_v_px == pytest.approx(radius, rel=0.01)
    assert row.a2_rel > 0.05
    assert row.a3_rel < -0.02
    assert row.scatter_px < 0.003 * radius


def test_a_vesicle_is_followed_and_flagged_wherever_its_tongue_counts_as_wall(shared):
    frames = measure(shared, "vesicle-fluorescence/ex_raw.gif").frames
    assert frames.a_v_px.between(61, 70).all()
    assert frames.a_v_px[frames.status == "ok"].between(61, 65).all()
    assert (frames.status[20:] == "ok").all()


def test_a_bubble_on_a_plate_is_measured_only_while_it_is_whole(shared):
    frames = measure(shared, "laser-bubble-wall/surface_nucleation.mp4").frames
    assert (frames.status[:17] == "failed").all()
    assert frames.a_v_px[17:22].tolist() == pytest.approx([17.3, 22.3, 25.8, 28.1, 29.9], abs=0.7)
    assert (frames.status[27:] != "ok").all()


def test_a_droplet_in_3d_matches_its_half_maximum_surface(shared):
    """That surface lies at 16.1 to 16.2 µm, and blur has drawn it in by about 3 %."""
    name = "stress-droplet-4d/ExampleTifSequence.tif"
    frames = measure(shared, name, pixel_size="2.076 um", slice_step="3.998 um").frames
    assert frames.a_v_um.between(16.1, 17.0).all()
