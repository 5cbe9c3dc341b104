"""Public laboratory images, against their authors' readings or plain ones with calipers."""

import numpy as np
import pandas as pd
import pytest
from support import calipers, drawn_circles

from cavityscope import measure_stack, open_stack


def measure(shared, name, **options):
    return measure_stack(shared / "real" / name, workers=1, **options)


def images(shared, name):
    with open_stack(shared / "real" / name) as stack:
        return [stack.read(index) for index in range(stack.frames)]


@pytest.mark.slow
def test_laser_bubble_in_a_gel_agrees_with_its_authors(shared):
    frames = measure(shared, "imr-polyacrylamide/PAstiff_xy002.mp4").frames
    theirs = pd.read_csv(shared / "real/imr-polyacrylamide/reference.csv").radius_px
    assert (frames.status[:3] == "failed").all()
    assert ((frames.a_v_px - theirs).abs() <= np.maximum(0.05 * theirs, 2)).sum() >= 90
    assert frames["flags"][3:18].str.contains("clipped").all()
    assert (frames.status[-50:] == "ok").mean() >= 0.8
    assert frames.a_v_px[frames.reference].item() < 1.2 * frames.a_v_px[-10:].median()


@pytest.mark.slow
def test_the_contour_follows_the_drop_and_not_the_capillary(shared):
    name = "capillary-drop-100/flow_100.tif"
    found = measure(shared, name)
    assert (found.frames.status[1:] != "failed").all()
    for index, image in list(enumerate(images(shared, name)))[1:]:
        rows = found.shapes[index].outline()[:, 1]
        top, bottom = calipers.drop_top_and_bottom(image)
        assert rows.min() == pytest.approx(top, abs=2)
        # The capillary hides both sides of the bottom, so a frame may miss it if its errors say so.
        stated = found.frames.loc[index, ["a_v_err_px", "z_err_px"]].sum()
        assert rows.max() == pytest.approx(bottom, abs=max(2, 3 * stated))
    assert found.frames.a_v_px[1:].diff(3).dropna().gt(0).all()  # its makers say that it grows
    assert not found.frames["flags"].str.contains("crack").any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "inside", "top", "neck"),
    [
        ("gwater20_70.tiff", (615, 1170), 780, 1640),
        ("uEye_Image_000827.png", (1360, 690), 190, 1320),
        ("uEye_Image_002767.png", (1390, 1220), 790, 1700),
    ],
)
def test_a_bubble_on_a_needle_is_a_pear(shared, name, inside, top, neck):
    row = measure(shared, f"needle-bubble/{name}").frames.iloc[0]
    (image,) = images(shared, f"needle-bubble/{name}")
    assert row.a_v_px == pytest.approx(
        calipers.radius_from_discs(image, inside, top, neck), rel=0.01
    )
    assert row.a2_rel > 0 > row.a3_rel  # tall, and narrow at the bottom


@pytest.mark.slow
def test_a_vesicle_is_followed_and_flagged_wherever_its_tongue_counts_as_wall(shared):
    name = "vesicle-fluorescence/ex_raw.gif"
    frames = measure(shared, name).frames
    assert (frames.status != "failed").all()
    across = np.array([calipers.crest_to_crest(image, 147) for image in images(shared, name)])
    # The picture's own pixels are two wide.
    assert (frames.a_v_px - across / 2)[frames.status == "ok"].abs().max() < 2
    assert (frames.status[20:] == "ok").all()


@pytest.mark.slow
def test_a_bubble_on_a_plate_is_measured_only_while_it_is_whole(shared):
    name = "laser-bubble-wall/surface_nucleation.mp4"
    found = measure(shared, name)
    assert (found.frames.status[:17] == "failed").all()
    for image, shape in list(zip(images(shared, name), found.shapes, strict=True))[17:22]:
        width = calipers.width_of_dark_body(image, 146, 176)
        assert np.ptp(shape.outline()[:, 0]) == pytest.approx(width, abs=2)
    assert (found.frames.status[27:] != "ok").all()


@pytest.fixture(scope="module")
def droplet(shared):
    name = "stress-droplet-4d/ExampleTifSequence.tif"
    return measure(shared, name, pixel_size="2.076 um", slice_step="3.998 um").frames


@pytest.mark.slow
def test_a_droplet_in_3d_is_found_to_within_a_pixel_of_its_authors_radii(droplet):
    assert droplet.a_v_um.between(15.2 - 2.076, 16.0 + 2.076).all()


@pytest.mark.slow
@pytest.mark.xfail(strict=True, reason="a known miss: a_V is about 7 % above the authors' radii")
def test_the_droplet_is_within_five_per_cent_of_them(droplet):
    assert droplet.a_v_um.mean() == pytest.approx((15.2 + 16.0) / 2, rel=0.05)


@pytest.mark.slow
def test_all_adhering_drops_are_found_where_their_authors_drew_them(shared):
    assert (drawn_circles.adhering_drops(shared) < 0.05).sum() >= 20


@pytest.fixture(scope="module")
def swarm(shared):
    """The share of the authors' large bubbles that are found within a fifth of their radius."""
    return np.mean(drawn_circles.bubbles_in_window(shared) < 0.2)


@pytest.mark.slow
def test_most_large_bubbles_of_a_dense_swarm_are_found(swarm):
    assert swarm > 0.55


@pytest.mark.slow
@pytest.mark.xfail(strict=True, reason="a known miss: bubbles in clusters and outside the window")
def test_seven_in_ten_of_them_are_found(swarm):
    assert swarm >= 0.7
