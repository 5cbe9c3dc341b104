"""One stack, written in every lossless form.

    @pytest.mark.parametrize("form", FORMS)
    def test_something(form, tmp_path):
        saved = save(form, frames, tmp_path)
        open_stack(saved.path)

`frames` is (T, Y, X) with an even width. As uint8 it suits every form, and as uint16 up to 4095 it
suits those in `DEEP_FORMS`. A form whose library is missing skips the test.
"""

import json
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np
import PIL.Image
import pytest
import tifffile
from support import cameras

PIXEL_UM = 0.65
INTERVAL_S = 0.25


@dataclass(frozen=True)
class Saved:
    """Where the stack is, and the calibration that its form holds, or None."""

    path: Path
    pixel_size_um: float | None
    times_s: np.ndarray | None


FORMS = {}
DEEP_FORMS = []


def form(suffix, *, scale=False, times=False, deep=True):
    def register(write):
        FORMS[write.__name__] = (write, suffix, scale, times)
        DEEP_FORMS.extend([write.__name__] * deep)
        return write

    return register


def save(name, frames, folder):
    """Write `frames` in the form `name`, under a path that is not ASCII."""
    write, suffix, scale, times = FORMS[name]
    path = Path(folder) / f"gél {name}{suffix}"
    write(path, frames)
    times_s = INTERVAL_S * np.arange(len(frames)) if times else None
    return Saved(path, PIXEL_UM if scale else None, times_s)


def growing_disc(count=5, height=40, width=48, top=255):
    """A dark disc that grows off-centre, with noise, so that no two frames or flips are alike."""
    y, x = np.mgrid[:height, :width]
    radii = np.linspace(0.15, 0.3, count)[:, None, None] * min(height, width)
    lit = np.hypot(y - 0.45 * height, x - 0.55 * width) > radii
    noise = np.random.default_rng(0).uniform(0, 0.1, lit.shape)
    return (top * (0.1 + 0.7 * lit + noise)).astype(np.uint8 if top < 256 else np.uint16)


def grey_tiff(path, frames, **options):
    tifffile.imwrite(path, frames, **{"photometric": "minisblack", "metadata": None, **options})


def imagej_tiff(path, frames, axes="TYX", per_unit=1 / PIXEL_UM, truncate=False, **header):
    header = {"axes": axes, "unit": "um", "finterval": INTERVAL_S, **header}
    header = {key: value for key, value in header.items() if value is not None}
    options = {"resolution": (per_unit, per_unit), "truncate": truncate, "byteorder": ">"}
    tifffile.imwrite(path, frames, imagej=True, metadata=header, **options)


def ome_tiff(path, frames, axes="TYX", **header):
    sizes = {"PhysicalSizeX": PIXEL_UM, "PhysicalSizeY": PIXEL_UM, "TimeIncrement": INTERVAL_S}
    grey_tiff(path, frames, ome=True, metadata={"axes": axes, **sizes, **header})


def ome_positions(folder, frames):
    """Two positions in a file each, under one header, as Micro-Manager saves them."""
    count, height, width = frames.shape
    images = "".join(
        f'<Image Name="Pos{p}"><StageLabel X="{p + 1}" XUnit="mm" Y="-5" YUnit="um"/>'
        f'<Pixels DimensionOrder="XYCZT" SizeX="{width}" SizeY="{height}" SizeC="1" SizeZ="1" '
        f'SizeT="{count // 2}" PhysicalSizeX="2" PhysicalSizeY="2">'
        f'<TiffData><UUID FileName="a_Pos{p}.ome.tif">urn:{p}</UUID>'
        "</TiffData></Pixels></Image>"
        for p in range(2)
    )
    for p in range(2):
        header = f'<?xml version="1.0"?><OME xmlns="ome">{images}</OME>'
        grey_tiff(folder / f"a_Pos{p}.ome.tif", frames[p::2], description=header)


def numbered(folder, frames, name, write=lambda path, frame: PIL.Image.fromarray(frame).save(path)):
    folder.mkdir(exist_ok=True)
    for index, frame in enumerate(frames):
        write(folder / name(index), frame)


def video(path, frames, coding, pixels=None, *, rate=1 / INTERVAL_S, times=None, **settings):
    """Grey or colour frames, converted to `pixels`, or ready-made ones. `times` are in ms."""
    if isinstance(frames, np.ndarray):
        forms = [["gray", "gray16le"], ["rgb24", "rgb48le"]][frames.ndim - 3]
        frames = [av.VideoFrame.from_ndarray(f, forms[f.itemsize - 1]) for f in frames]
    rate = Fraction(rate)
    tick = 1 / rate if times is None else Fraction(1, 1000)
    with av.open(str(path), "w", options=settings.pop("muxing", None)) as container:
        stream = container.add_stream(coding, rate=rate, options=settings.pop("options", None))
        coder = stream.codec_context
        coder.width, coder.height = frames[0].width, frames[0].height
        coder.pix_fmt = pixels or frames[0].format.name
        for name, value in {"time_base": tick, "thread_count": 1, **settings}.items():
            setattr(coder, name, value)
        for index, frame in enumerate(frames):
            frame.pts, frame.time_base = index if times is None else int(times[index]), tick
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def as_rgb(frames, weights=(1, 1, 1)):
    return frames[..., None] * np.array(weights, frames.dtype)


@form(".tif")
def tiff_plain(path, frames):
    grey_tiff(path, frames)


@form(".tif")
def tiff_default_writer(path, frames):
    three_or_four = {"photometric": "rgb", "planarconfig": "separate"}  # as tifffile stores them
    tifffile.imwrite(path, frames, **(three_or_four if len(frames) in (3, 4) else {}))


@form(".tif")
def tiff_appended(path, frames):
    for frame in frames:
        tifffile.imwrite(path, frame, append=True)


@form(".TIFF")
def tiff_big_endian_72_dpi(path, frames):
    grey_tiff(path, frames.astype("u2"), byteorder=">", resolution=(72, 72), resolutionunit="inch")


@form(".tif", scale=True)
def tiff_lzw_per_centimetre(path, frames):
    per_cm = (1e4 / PIXEL_UM,) * 2
    grey_tiff(path, frames, compression="lzw", resolution=per_cm, resolutionunit="centimeter")


@form(".btf")
def tiff_big_tiled(path, frames):
    grey_tiff(path, frames, bigtiff=True, tile=(16, 16), compression="zlib")


@form(".tif")
def tiff_signed(path, frames):
    grey_tiff(path, frames.astype("i2"))


@form(".tif")
def tiff_float(path, frames):
    grey_tiff(path, frames.astype("f4"))


@form(".tif")
def tiff_packed_12_bit(path, frames):
    cameras.write_packed_tiff(path, frames)


@form(".tif")
def tiff_white_is_zero(path, frames):
    grey_tiff(path, ~frames, photometric="miniswhite")


@form(".tif", deep=False)
def tiff_shuffled_palette(path, frames):
    greys = np.random.default_rng(0).permutation(256)
    table = np.tile(greys * 257, (3, 1)).astype("u2")
    grey_tiff(path, np.argsort(greys).astype("u1")[frames], photometric="palette", colormap=table)


@form(".tif")
def tiff_grey_as_rgb(path, frames):
    grey_tiff(path, as_rgb(frames), photometric="rgb")


@form(".tif")
def tiff_blue_only(path, frames):
    grey_tiff(path, as_rgb(frames, (0, 0, 1)), photometric="rgb")


@form(".tif", scale=True, times=True)
def imagej_frames(path, frames):
    imagej_tiff(path, frames, unit="\\u00B5m")


@form(".tif", scale=True, times=True)
def imagej_slices(path, frames):
    imagej_tiff(path, frames, "ZYX", unit="micron")


@form(".tif", scale=True, times=True)
def imagej_one_directory(path, frames):
    imagej_tiff(path, frames, truncate=True, unit="mm", per_unit=1e3 / PIXEL_UM)


@form(".tif", scale=True, times=True)
def imagej_second_channel(path, frames):
    noise = np.random.default_rng(0).integers(0, frames.max(), frames.shape, frames.dtype)
    imagej_tiff(path, np.stack([noise, frames], axis=1), "TCYX")


@form(".ome.tif", scale=True, times=True)
def ome_nanometres(path, frames):
    sizes = {
        f"PhysicalSize{a}{u}": v for a in "XY" for u, v in [("", PIXEL_UM * 1e3), ("Unit", "nm")]
    }
    planes = {"DeltaT": [7e3 + 1e3 * INTERVAL_S * i for i in range(len(frames))]}
    planes["DeltaTUnit"] = ["ms"] * len(frames)
    ome_tiff(path, frames, **sizes, Plane=planes, TimeIncrement=9.0)


@form("")
def folder_png_unpadded(path, frames):
    numbered(path, frames, lambda i: f"run2_img_{i + 8}.{'PNG' if i % 2 else 'png'}")
    for stray in ("Thumbs.db", "._run2_img_8.png", "notes.txt"):
        (path / stray).write_bytes(b"stray")


@form("", scale=True)
def folder_tiff(path, frames):
    numbered(
        path, frames, lambda i: f"{i:04}.tif", lambda p, f: imagej_tiff(p, f, "YX", finterval=None)
    )


@form("", deep=False)
def folder_bmp(path, frames):
    numbered(path, frames, lambda i: f"frame{i}.bmp")


@form("")
def folder_png_rgb(path, frames):
    numbered(
        path, as_rgb(frames), "{}.png".format, lambda p, f: cv2.imencode(".png", f)[1].tofile(p)
    )


@form("", scale=True, times=True)
def folder_micro_manager(path, frames):
    numbered(path, frames, "img_{:09}_Default_000.tif".format, grey_tiff)
    records = {
        f"FrameKey-{i}-0-0": {
            "FileName": f"img_{i:09}_Default_000.tif",
            "ElapsedTime-ms": 80 + 1e3 * INTERVAL_S * i,
        }
        for i in range(len(frames))
    }
    summary = {"PixelSize_um": PIXEL_UM, "Interval_ms": 0, "z-step_um": 0}
    (path / "metadata.txt").write_text(json.dumps({"Summary": summary, **records}))


@form("", scale=True, times=True)
def ndtiff(path, frames):
    records = ({"ElapsedTime-ms": 1e3 * INTERVAL_S * t} for t in range(len(frames)))
    images = [({"time": t}, frames[t], record) for t, record in enumerate(records)]
    cameras.write_ndtiff(path, images, {"PixelSize_um": PIXEL_UM}, files=2)


@form(".stk", scale=True, times=True)
def stk(path, frames):
    cameras.write_stk(path, frames, PIXEL_UM, INTERVAL_S)


@form(".dng")
def dng_behind_previews(path, frames):
    with tifffile.TiffWriter(path) as tiff:
        for frame in frames:
            tiff.write(frame[::4, ::4], subfiletype=1, subifds=1, metadata=None)
            tiff.write(frame, metadata=None)


@form(".pgm")
def pgm(path, frames):
    header = b"P5\n# 1 2\n%d %d\n%d\n" % (*frames.shape[:0:-1], frames.max())
    path.write_bytes(b"".join(header + f.astype(f">u{f.itemsize}").tobytes() for f in frames))


@form(".gif", deep=False)
def gif(path, frames):
    first, *rest = map(PIL.Image.fromarray, frames)
    first.save(path, save_all=True, append_images=rest)


@form(".avi", times=True)
def video_ffv1(path, frames):
    video(path, frames, "ffv1")


@form(".mov", times=True, deep=False)
def video_png_rgb(path, frames):
    video(path, as_rgb(frames), "png")


@form(".avi", times=True, deep=False)
def video_imagej_rgb(path, frames):
    cameras.write_avi(path, as_rgb(frames), 1 / INTERVAL_S)


@form(".avi", times=True, deep=False)
def video_imagej_grey(path, frames):
    cameras.write_avi(path, frames, 1 / INTERVAL_S)


@form(".mkv", times=True)
def video_matroska(path, frames):
    video(path, frames, "ffv1")


@form(".cine", times=True)
def cine(path, frames):
    cameras.write_cine(path, frames, INTERVAL_S, 8 * frames.itemsize)


@form(".cine", times=True)
def cine_packed(path, frames):
    cameras.write_cine(path, frames, INTERVAL_S, 10 if frames.itemsize == 1 else 12)


@form(".cih", times=True)
def mraw(path, frames):
    cameras.write_mraw(path, frames, INTERVAL_S, 8 * frames.itemsize)


@form(".cihx", times=True)
def mraw_packed(path, frames):
    cameras.write_mraw(path, frames, INTERVAL_S, 12)


@form(".lif", scale=True, times=True)
def lif(path, frames):
    pytest.importorskip("liffile")
    cameras.write_lif(path, frames, PIXEL_UM, INTERVAL_S)


@form(".czi", scale=True)
def czi(path, frames, compression=None):
    pytest.importorskip("czifile")
    with pytest.importorskip("pylibCZIrw.czi").create_czi(str(path)) as file:
        for t, frame in enumerate(frames):
            file.write(frame[..., None], (-70, -9), {"T": t}, compression_options=compression)
        file.write_metadata(scale_x=PIXEL_UM * 1e-6, scale_y=PIXEL_UM * 1e-6)


@form(".czi", scale=True)
def czi_zstd(path, frames):
    czi(path, frames, "zstd1:ExplicitLevel=1;PreProcess=HiLoByteUnpack")


@form(".ome.zarr", scale=True, times=True)
def ome_zarr(path, frames, version=2):
    group = pytest.importorskip("zarr").open_group(path, mode="w", zarr_format=version)
    chunks = (1, *frames.shape[1:])
    group.create_array("0", shape=frames.shape, dtype=frames.dtype, chunks=chunks)[:] = frames
    units = {"t": "millisecond", "y": "micrometer", "x": "micrometer"}
    scale = {"type": "scale", "scale": [INTERVAL_S * 1e3, PIXEL_UM, PIXEL_UM]}
    image = {
        "axes": [{"name": name, "unit": unit} for name, unit in units.items()],
        "datasets": [{"path": "0", "coordinateTransformations": [scale]}],
    }
    header = {"multiscales": [image]}
    group.attrs.update(header if version == 2 else {"ome": header})


@form(".zarr", scale=True, times=True)
def ome_zarr_3(path, frames):
    ome_zarr(path, frames, version=3)


@form(".h5")
def hdf5(path, frames):
    with pytest.importorskip("h5py").File(path, "w") as file:
        file["background"], file["pressure"] = frames[0], np.arange(100.0)
        file["run/images"] = frames


@form(".hdf5", scale=True)
def hdf5_ilastik(path, frames):
    with pytest.importorskip("h5py").File(path, "w") as file:
        data = file.create_dataset("data", data=frames.transpose(0, 2, 1), compression="gzip")
        data.attrs["axistags"] = json.dumps({"axes": [{"key": key} for key in "txy"]})
        data.attrs["element_size_um"] = [1.0, PIXEL_UM, PIXEL_UM]


@form(".mat")
def mat(path, frames, compress=False):
    import scipy.io

    scipy.io.savemat(
        path, {"fps": 4.0, "movie": np.moveaxis(frames, 0, -1)}, do_compression=compress
    )


@form(".mat")
def mat_compressed(path, frames):
    mat(path, frames, compress=True)


@form(".mat")
def mat_7_3(path, frames):
    with pytest.importorskip("h5py").File(path, "w", userblock_size=512) as file:
        file["movie"] = np.moveaxis(frames, 0, -1).T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64")


@form(".mat")
def mat_movie_struct(path, frames):
    import scipy.io

    movie = np.empty((1, len(frames)), [("cdata", object), ("colormap", object)])
    movie[0] = [(frame, np.zeros((0, 0))) for frame in as_rgb(frames)]
    scipy.io.savemat(path, {"background": frames[0], "mov": movie})


@form(".mat")
def mat_cell_in_a_struct(path, frames):
    import scipy.io

    cell = np.empty(len(frames), object)
    cell[:] = list(frames)
    scipy.io.savemat(path, {"run": {"name": "gel", "images": cell}}, do_compression=True)


@form(".mat")
def mat_7_3_movie_struct(path, frames):
    h5py = pytest.importorskip("h5py")
    with h5py.File(path, "w", userblock_size=512) as file:
        links = [[file.create_dataset(f"#refs#/{i}", data=f.T).ref] for i, f in enumerate(frames)]
        file.create_dataset("mov/cdata", data=links, dtype=h5py.ref_dtype)


@form(".npy")
def npy(path, frames):
    np.save(path, frames)


@form(".npy")
def npy_fortran_big_endian(path, frames):
    np.save(path, np.asfortranarray(frames.astype(">u2")))


@form(".npz")
def npz(path, frames):
    np.savez_compressed(path, times=np.arange(9.0), frames=frames)
