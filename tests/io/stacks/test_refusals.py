"""A refusal names the input, the cause and the remedy."""

import json
import pickle
import re
import struct
import sys
import tracemalloc

import numpy as np
import pytest
from support.stack_forms import grey_tiff, growing_disc, save

from cavityscope.errors import InputError
from cavityscope.io.stacks.formats import READERS
from cavityscope.io.stacks.inventory import take_inventory
from cavityscope.io.stacks.stack import open_stack

FRAMES = growing_disc()


@pytest.mark.parametrize(
    ("name", "cause"),
    [("gone.tif", "does not exist"), ("*.tif", "matches no file"), ("", "holds no images")],
)
def test_missing(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        open_stack(tmp_path / name)


@pytest.mark.parametrize("suffix", [*READERS, ".docx"])
@pytest.mark.parametrize("content", [b"", b"This is no image. " * 40])
def test_empty_or_foreign(tmp_path, suffix, content, capfd):
    path = tmp_path / f"stack{suffix}"
    path.write_bytes(content)
    with pytest.raises(InputError, match=path.name):
        open_stack(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"channel": 1}, "no channel 1"),
        ({"channel": -1}, "no channel -1"),
        ({"series": 1}, "no series 1"),
        ({"axes": "TZYX"}, "5 × 40 × 48"),
        ({"axes": "TTX"}, "each once"),
        ({"pixel_size": "0.65"}, "no unit"),
        ({"frame_interval": "0 s"}, "above zero"),
    ],
)
def test_bad_options(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        open_stack(save("imagej_frames", FRAMES, tmp_path).path, **options)


@pytest.mark.parametrize("array", [np.ones(9), np.ones((0, 9, 9)), np.ones((9, 9), complex), None])
def test_arrays_that_are_no_images(array):
    with pytest.raises(InputError, match="The array"):
        open_stack(array)


@pytest.mark.parametrize(
    ("suffix", "module", "extra"),
    [
        ("nd2", "nd2", "nd2"),
        ("czi", "czifile", "czi"),
        ("lif", "liffile", "lif"),
        ("h5", "h5py", "hdf5"),
    ],
)
def test_a_missing_reader_gives_the_install_command(tmp_path, monkeypatch, suffix, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    (tmp_path / f"a.{suffix}").write_bytes(b"data")
    with pytest.raises(InputError, match=rf'pip install "\.\[{extra}\]"'):
        open_stack(tmp_path / f"a.{suffix}")


def oversized_files(folder):
    """Yield small files whose headers claim sizes beyond the limits."""
    grey_tiff(folder / "a.tif", FRAMES[0], description="ImageJ=1.53\nframes=4000000000\n")
    yield folder / "a.tif"
    pixels = 'DimensionOrder="XYCZT" SizeX="48" SizeY="40" SizeC="1" SizeZ="90000" SizeT="90000"'
    header = f"<OME ><Image><Pixels {pixels}><TiffData/></Pixels></Image></OME>"
    grey_tiff(folder / "b.tif", FRAMES[0], description=header)
    yield folder / "b.tif"
    for shape in [(2, 10**6, 10**6), (10**10, 64, 64), (2, 9000, 9000, 9000)]:
        with (folder / "c.npy").open("wb") as file:
            header = {"descr": "<u2", "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(file, header)
        yield folder / "c.npy"
    path = save("cine", FRAMES, folder).path
    data = path.read_bytes()
    path.write_bytes(data[:20] + struct.pack("<I", 2**32 - 1) + data[24:])
    yield path
    path = save("mraw", FRAMES, folder).path
    path.write_text(path.read_text().replace("Width : 48", "Width : 480000000"))
    yield path


def test_claims_beyond_the_limits_are_refused_before_allocating(tmp_path):
    for path in oversized_files(tmp_path):
        tracemalloc.start()
        try:
            with pytest.raises(InputError, match="the limit is"):
                open_stack(path, axes="TZYX" if b"9000, 9000" in path.read_bytes() else None)
            assert tracemalloc.get_traced_memory()[1] < 5e6
        finally:
            tracemalloc.stop()


def test_nothing_is_unpickled(tmp_path, monkeypatch):
    np.save(tmp_path / "a.npy", FRAMES.astype(object))
    np.savez(tmp_path / "a.npz", FRAMES.astype(object))
    store = save("ome_zarr", FRAMES, tmp_path).path
    header = json.loads((store / "0" / ".zarray").read_text())
    (store / "0" / ".zarray").write_text(json.dumps({**header, "filters": [{"id": "pickle"}]}))
    for name in ("load", "loads"):
        monkeypatch.setattr(pickle, name, lambda *_, **__: pytest.fail("unpickled"))
    for path in (tmp_path / "a.npy", tmp_path / "a.npz", store):
        with pytest.raises(InputError, match=r"object|no images"):
            open_stack(path)


def test_reading_outside_the_stack_or_after_closing():
    with open_stack(FRAMES) as stack, pytest.raises(IndexError):
        stack.read(5)
    with pytest.raises(ValueError, match="closed"):
        stack.read(0)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("a.vsi", "Olympus cellSens.*Bio-Formats"),
        ("a.OIR", "Olympus FluoView.*Bio-Formats"),
        ("a.ims", "Imaris.*Bio-Formats"),
        ("a.1.nii.gz", "NIfTI.*Bio-Formats"),
        ("a.NEF", "Nikon.*dcraw"),
        ("a.mts", "AVCHD.*ffmpeg"),
        ("a.heic", "HEIC.*magick"),
        ("a.seq", "NorPix.*StreamPix"),
    ],
)
def test_an_unread_format_is_named_with_the_way_to_convert_it(tmp_path, name, words):
    grey_tiff(tmp_path / name, FRAMES[0])  # as several of them begin, with a preview
    for source in (tmp_path / name, tmp_path):
        with pytest.raises(InputError, match=f"{name}.*{words}"):
            open_stack(source)
    grey_tiff(tmp_path / "snapshot.tif", FRAMES[0])
    with open_stack(tmp_path) as stack:
        assert re.search(words, stack.notes[-1])
    assert re.search(words, *take_inventory(tmp_path)[1])


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("IM0001", bytes(128) + b"DICM", "DICOM"),
        ("a.jpg", b"\0\0\0\x18ftypheic", "HEIC"),
        ("a.tif", b"PK\3\4", "Unpack"),
        ("a.raw", b"12345", "Import > Raw"),
        ("a.nd2", b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
    ],
)
def test_a_format_is_known_by_its_first_bytes(tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=words):
        open_stack(tmp_path / name)
