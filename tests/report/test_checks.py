"""Warnings as a reader meets them: merged, and with the options named as they were typed."""

import pytest

from cavityscope._flags import flags_in_messages, with_flags
from cavityscope.report.checks import things_to_check


def test_repeats_are_merged_into_the_first_of_their_kind():
    warnings = [
        "Frame 3 of 'c1' is set aside: its z is -4.5 µm.",
        "Cavity 'a', 'b': 2 of 9 frames failed (blank): no picture.",
        "The gel's own warning.",
        "Frame 12 of 'c 2' is set aside: its z is 7 µm.",
        "Every cavity: 1 of 9 frames are doubtful (jump): a jump.",
    ]
    first, frames, last = things_to_check(warnings)
    assert first == (warnings[0], [warnings[3]]) and last == (warnings[2], [])
    assert frames.repeats == [warnings[1], warnings[4]] and "Look at them" in frames.text


@pytest.mark.parametrize(
    ("message", "typed"),
    [
        ("The axis may be wrong. Give axis.", "The axis may be wrong. Give --axis."),
        (
            "pixel_size is 0. Give point, region or wall.",
            "--pixel-size is 0. Give --point, --region or --wall.",
        ),
        ("Give point and region.", "Give --point and --region."),
        ("Or give relaxation = none.", "Or give --relaxation none."),
        ("'pixel_size' in a/pixel_size or pixel_size.csv: the wall is faint. Give z_um.", None),
    ],
)
def test_only_options_become_flags_and_only_within_a_command(message, typed):
    with flags_in_messages(["axis", "pixel_size", "point", "region", "wall", "relaxation"]):
        assert with_flags(message) == (typed or message)
    assert with_flags(message) == message
