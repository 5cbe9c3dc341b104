"""`info` and `init`."""

import tomllib

import pytest
from numpy.testing import assert_array_equal
from support.stack_checks import info_json, load, run
from support.stack_forms import grey_tiff, growing_disc, imagej_tiff, numbered, ome_positions, save

from cavityscope.cli.info_command import info
from cavityscope.cli.init_command import init
from cavityscope.errors import InputError

FRAMES = growing_disc(6)


def test_info_says_where_each_calibration_came_from(tmp_path):
    path = save("imagej_slices", FRAMES, tmp_path).path
    text = run(info, path)
    assert "0.65 µm (ImageJ scale, in micron)" in text
    assert "0 to 1.25 s, 0.25 s apart (ImageJ frame interval)" in text
    assert "Note: The 6 images were read as frames in time" in text
    assert "1 µm (ImageJ voxel depth)" in run(info, path, "--axes", "ZYX")
    facts = info_json(path, "--pixel-size", "2 um")
    assert (facts["pixel_size_um"], facts["slice_step_um"]) == (2, None)
    assert facts["times_s"] == [0, 0.25, 0.5, 0.75, 1, 1.25]
    assert facts["sources"]["pixel_size_um"] == "given by the user"


def drafted(folder, *options):
    run(init, folder, *options)
    text = (options[-1] if options else folder / "experiment.toml").read_text(encoding="utf-8")
    return text, tomllib.loads(text)


def test_init_lists_each_stack_so_that_it_reads_back(tmp_path):
    folder, out = tmp_path / "gel 3", tmp_path / "draft.toml"
    odd = "b 'µ' [1]#\u202e"
    numbered(folder, FRAMES, "left{}.png".format)
    numbered(folder, FRAMES + 1, "right{}.png".format)
    numbered(folder / "sub", FRAMES + 2, lambda i: f"pos{i % 2}_{i // 2}.png")
    numbered(folder / "whole", FRAMES + 3, "{}.png".format)
    numbered(folder, [FRAMES + 4, FRAMES + 5], lambda i: f"cavity-{9 + i}.tif", imagej_tiff)
    imagej_tiff(folder / f"{odd}.tif", FRAMES + 6)
    save("mraw", FRAMES + 7, folder)
    (folder / "broken.tif").write_bytes(b"II*\0")
    text, draft = drafted(folder, "--out", out)
    expected = {
        odd: FRAMES + 6,
        "cavity-9": FRAMES + 4,
        "cavity-10": FRAMES + 5,
        "gél mraw": FRAMES + 7,
        "left": FRAMES,
        "right": FRAMES + 1,
        "pos0": FRAMES[::2] + 2,
        "pos1": FRAMES[1::2] + 2,
        "whole": FRAMES + 3,
    }
    assert [cavity["name"] for cavity in draft["cavity"]] == list(expected)
    for cavity in draft["cavity"]:
        stack, read = load(tmp_path / cavity["stack"], series=cavity.get("series"))
        assert_array_equal(read, expected[cavity["name"]])
        assert cavity["stage_z"] == "FILL IN"
        assert cavity.get("pixel_size") == (None if stack.pixel_size_um else "FILL IN")
    assert (draft["name"], draft["defaults"]) == ("gel 3", {"axis": "FILL IN"})
    assert "# Left out:" in text and "broken.tif" in text


def test_init_gives_stage_positions_without_choosing_an_axis(tmp_path):
    ome_positions(tmp_path, FRAMES)
    text, draft = drafted(tmp_path)
    assert [(c["series"], c["stage_z"]) for c in draft["cavity"]] == [
        (0, "FILL IN"),
        (1, "FILL IN"),
    ]
    assert 'x = "1000.000 um", y = "-5.000 um"' in text and 'x = "2000.000 um"' in text


def test_init_escapes_names_and_asks_for_unknown_axes(tmp_path):
    name = 'a"\\\n[[cavity]]'
    try:
        grey_tiff(tmp_path / f"{name}.tif", FRAMES.reshape(2, 3, 40, 48), metadata={})
    except OSError:
        pytest.skip("this file system has no such names")
    draft = drafted(tmp_path)[1]
    assert [(c["name"], c["axes"]) for c in draft["cavity"]] == [(name, "FILL IN")]
    assert draft["defaults"]["pixel_size"] == "FILL IN"


def test_init_refusals_leave_the_folder_as_it_was(tmp_path):
    with pytest.raises(InputError, match="no readable stacks"):
        run(init, tmp_path)
    assert not list(tmp_path.iterdir())
    save("npy", FRAMES, tmp_path)
    (tmp_path / "experiment.toml").write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        run(init, tmp_path)
    with pytest.raises(InputError, match="cannot be written"):
        run(init, tmp_path, "--out", tmp_path / "no" / "such.toml")
    assert "[[cavity]]" in run(init, tmp_path, "--out", "-")
    assert (tmp_path / "experiment.toml").read_text() == "mine"


def test_init_gives_each_stack_its_logs(tmp_path):
    by_frame = "frame,pressure_kpa\n" + "".join(f"{i},{i}\n" for i in range(6))
    stacks = ["c1", "c10", "c2", "c3", "c4", "c5", "c6", "alone/film"]
    files = {
        "C01_pressure.csv": by_frame,
        "c1-stage.txt": "frame,stage_z_mm\n0,1\n",
        "logs/c10.log": "12:00:00 -> 0 kPa\n12:00:30 -> 5 kPa\n",
        "p2.csv": by_frame,
        "all.csv": "cavity,frame,pressure_kpa\nc3,0,0\nc4,0,0\n",
        "c5 gauge.csv": "t,Voltage\n0,1\n",
        "c6-a.csv": by_frame,
        "c6-b.csv": by_frame,
        "alone/gauge.csv": by_frame,
        "p7.csv": by_frame,
        "c2 notes.txt": "The needle slipped.",
        "c2-frames.csv": "cavity,frame,a_v_um,pressure_kpa\nc2,0,50,0\n",
    }
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(content)
    for name in stacks:
        grey_tiff(tmp_path / f"{name}.tif", FRAMES, imagej=True, metadata={"axes": "TYX"})
    text, draft = drafted(tmp_path)
    cavities = {cavity["name"]: cavity for cavity in draft["cavity"]}
    assert {name: cavity.get("log") for name, cavity in cavities.items()} == {
        "c1": ["C01_pressure.csv", "c1-stage.txt"],
        "c10": "logs/c10.log",
        "c2": "p2.csv",
        "c3": "all.csv",
        "c4": "all.csv",
        "c5": None,
        "c6": None,
        "film": "alone/gauge.csv",
    }
    assert "stage_z" not in cavities["c1"] and "log_start" not in cavities["c2"]
    assert cavities["c10"]["log_start"] == cavities["c10"]["frame_interval"] == "FILL IN"
    assert all(f'# log = "{name}.csv"' in text for name in ("c5 gauge", "c6-a", "c6-b", "p7"))
    assert "by its number alone" in text and "notes" not in text and "c2-frames" not in text
