"""Signs, clocks and labels in the names of numbered images."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.stack_checks import load, says
from support.stack_forms import growing_disc, numbered

from cavityscope.io.stacks.inventory import take_inventory
from cavityscope.io.stacks.sequences.file_order import arrange

FRAMES = growing_disc(12, 16, 16)
NEW_YEAR = datetime(2023, 12, 31, 23, 59, 17, 250_000)


@pytest.fixture
def opened(tmp_path):
    """A function that saves frames under given names, checks their order and returns the stack."""

    def read(names, **options):
        numbered(tmp_path, FRAMES[: len(names)], lambda i: f"{names[i]}.png")
        stack, frames = load(tmp_path, **options)
        assert_array_equal(frames.reshape(-1, 16, 16), FRAMES[: len(names)])
        return stack

    return read


@pytest.mark.parametrize(
    ("form", "first", "doubtful"),
    [
        ("Img{:07}", -20, True),
        ("Img{:07}", -12, True),
        ("shot{:+04}", -5, False),
        ("shot-{}", -5, False),
        ("shot-{}", -20, False),
        ("shot_{}", -20, False),
        ("t={}", -20, False),
        ("{}", -20, False),
        ("shot{}", -11, False),
        ("shot-{:06}", 0, False),
        ("shot-{:06}", 1, True),
        ("shot-{}", 1501, True),
    ],
)
def test_signs(opened, form, first, doubtful):
    stack = opened([form.format(first + i) for i in range(12)])
    assert says(stack, "minus sign") == doubtful and not says(stack, "have gaps")


CLOCKS = [
    "img_%H%M%S",
    "%H-%M-%S",
    "gel2 %Hh%Mm%Ss",
    "IMG_%Y%m%d_%H%M%S",
    "%Y%m%d%H%M%S",
    "%Y-%m-%dT%H_%M_%S.%f",
    "Basler__2231__%Y%m%d_%H%M%S{ms}_{i:04}",
    "cam%H%M%S{ms}",
    "%Y%m%d-%H%M%S-{ms}",
    "Screenshot %Y-%m-%d at %I.%M.%S %p",
    "%d-%m-%Y_%H.%M.%S",
    "{epoch}",
    "{epoch}{ms}",
    "frame{i}_%H%M%S",
    "%Y%m%d_%H%M%S_{kpa}kPa",
    "20231231_235917_%H%M%S",
]


@pytest.mark.parametrize("form", CLOCKS)
@pytest.mark.parametrize("start", [NEW_YEAR, NEW_YEAR - timedelta(hours=11)])
def test_clocks_give_the_order_and_the_times(opened, form, start):
    steps = np.arange(12) * (7.125 if "{ms}" in form or "%f" in form else 7.0)
    names = [
        moment.strftime(form).format(
            i=i,
            kpa=7 * i % 12,
            ms=f"{moment:%f}"[:3],
            epoch=(moment - datetime(1970, 1, 1)) // timedelta(seconds=1),
        )
        for i, moment in enumerate(start + timedelta(seconds=step) for step in steps)
    ]
    stack = opened(names)
    assert_allclose(stack.times_s, steps, atol=1e-4)
    assert not says(stack, "have gaps") and not says(stack, "minus")
    assert_allclose(opened(names, frame_interval="7 s").times_s, 7 * np.arange(12))


@pytest.mark.parametrize(
    ("names", "ticks", "timed"),
    [
        ("120040 120051 120100 120120 120129", [0, 1, 2, 4, 5], True),  # jitter, and one lost
        ("1258 1259 1300 1301 1302", [0, 1, 2, 3, 4], False),  # hours or minutes?
        ("59m40s 59m50s 00m00s 00m10s", [0, 1, 2, 3], True),
        ("095956 095958 100000 100004 100006", [0, 1, 2, 4, 5], True),
        ("095957 095958 100000 100001 100002", [0, 1, 2, 3, 4], True),  # perhaps 1.3 s apart
        ("20240227 20240228 20240229 20240301", [0, 1, 2, 3], True),
        ("000057 000058 000059 000060 000061", [0, 1, 2, 3, 4], False),
        ("000000 000050 000100 000150 000200", [0, 1, 2, 3, 4], False),
        ("000100 000200 000300 000500", [0, 1, 2, 4], False),
        ("20240501_000001 20240501_000002 20240501_000004", [0, 1, 3], False),
        ("20240501_120000_001 20240501_120000_002 20240501_120000_004", [0, 1, 3], False),
        ("20240501_120059_0 20240501_120059_1 20240501_120100_0", [0, 1, 2], False),
    ],
)
def test_counts_are_told_from_clocks(opened, names, ticks, timed):
    assert_allclose(opened(names.split(), frame_interval="1 s").times_s, ticks)
    assert (opened(names.split()).times_s is not None) == timed


def test_no_count_passes_for_a_clock():
    rng = np.random.default_rng(0)
    for _ in range(300):
        step, first = (
            rng.choice([1, 1, 1, 2, 5, 10, 25, 50, 100]),
            rng.choice([0, 1, 40, 1230, 101010]),
        )
        kept = np.flatnonzero(rng.random(rng.integers(8, 40)) > 0.1)
        form = rng.choice(["a_{:04}", "a_{:06}", "a{:09}", "20240501_{}", "S0001{:06}"])
        files = [Path(form.format(first + step * number) + ".tif") for number in kept]
        grid = arrange(files, 1, "", [])
        assert list(grid.files) == files
        assert grid.stamps is None or (form.startswith("2024") and first > 10**5)


def test_labels_win_over_a_clock_and_give_each_volume_its_time(opened):
    stack = opened([f"t{i // 4}_z{i % 4}_20240501_1259{10 + 2 * i}" for i in range(12)])
    assert stack.slices == 4
    assert_allclose(stack.times_s, [0, 8, 16])


@pytest.mark.parametrize("form", ["scan_{}nm", "scan_lambda{}", "scan_ch{}"])
def test_wavelengths_are_not_frames(tmp_path, form):
    numbered(tmp_path, FRAMES, lambda i: form.format(500 + 10 * i) + ".png")
    stack, read = load(tmp_path, channel=9)
    assert (stack.frames, stack.channels) == (1, 12)
    assert_array_equal(read[0], FRAMES[9])
    assert_array_equal(load(tmp_path, axes="TYX")[1], FRAMES)


@pytest.mark.parametrize(
    "name",
    [
        lambda t, z, c: f"img_{t:09}_{['BF', 'GFP 2'][c]}_{z:03}",
        lambda t, z, c: f"img_{t:09}_{[488, 561][c]}_{z:03}",
        lambda t, z, c: f"img_channel{c:03}_position000_time{t:09}_z{z:03}",
    ],
)
def test_micro_manager(tmp_path, name):
    numbered(tmp_path, FRAMES, lambda i: name(*np.unravel_index(i, (2, 3, 2))) + ".tif")
    summary = '{"Summary": {"PixelSize_um": 0.5, "z-step_um": -2, "Interval_ms": 4000},\n'
    (tmp_path / "metadata.txt").write_text(summary)  # never closed, as after a crash
    stack, read = load(tmp_path, channel=1)
    assert_array_equal(read, FRAMES[1::2].reshape(2, 3, 16, 16))
    assert (stack.pixel_size_um, stack.slice_step_um, list(stack.times_s)) == (0.5, 2, [0, 4])
    assert [entry.stack.channels for entry in take_inventory(tmp_path)[0]] == [2]
