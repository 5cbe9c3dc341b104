"""Recognise unsupported formats, and tell the user how to convert each."""

from pathlib import Path

FIJI = "Open it in Fiji with Plugins > Bio-Formats > Bio-Formats Importer, and save it as TIFF"
FFMPEG = "Convert it without loss: ffmpeg -i FILE -c:v ffv1 OUT.mkv"
MAGICK = "Convert it with ImageMagick: magick FILE OUT.tif"
DEVELOP = "Develop it to a linear TIFF, as with LibRaw: dcraw_emu -4 -T FILE"
EXPORT = "Export it as TIFF from {}"
#: For each remedy, the formats' names and their suffixes.
_IMAGES = {
    FIJI: {
        "an Olympus cellSens VSI file": ".vsi",
        "an Olympus FluoView file": ".oir .oib .oif",
        "an Imaris file": ".ims",
        "a Zeiss AxioVision ZVI file": ".zvi",
        "a Leica LOF, XLEF or LEI file": ".lof .xlef .lei",
        "a DeltaVision file": ".dv .r3d",
        "an Image Cytometry Standard (ICS) file": ".ics .ids",
        "a DICOM file": ".dcm .dicom",
        "a NIfTI file": ".nii .nii.gz",
        "an NRRD file": ".nrrd .nhdr",
        "an MRC file": ".mrc .mrcs",
        "a Gatan DigitalMicrograph file": ".dm3 .dm4",
        "an Andor SIF file": ".sif",
        "a Princeton Instruments SPE file": ".spe",
        "a Hamamatsu DCIMG, HIS or CXD file": ".dcimg .his .cxd",
        "a FITS file": ".fits .fit .fts",
        "a 3i SlideBook file": ".sld .sldy",
        "a Bio-Rad PIC file": ".pic",
        "a Volocity file": ".mvd2",
        "an Imspector file": ".obf .msr",
        "a Becker & Hickl SDT file": ".sdt",
    },
    FFMPEG: {
        "an MPEG transport stream (AVCHD)": ".mts .m2ts .ts",
        "an MXF video": ".mxf",
        "a Flash video": ".flv",
        "an Ogg video": ".ogv",
        "a 3GP video": ".3gp",
        "a bare video stream": ".h264 .264 .h265 .hevc .mjpeg .mjpg .y4m",
        "an SER video": ".ser",
    },
    MAGICK: {
        "a HEIF (HEIC) or AVIF picture": ".heic .heif .avif",
        "a JPEG 2000 picture": ".jp2 .j2k .jpx",
        "a JPEG XL picture": ".jxl",
        "a Photoshop file": ".psd",
        "an OpenEXR picture": ".exr",
        "a Targa picture": ".tga",
        "a PAM picture": ".pam",
    },
    DEVELOP: {
        "a Canon camera raw file": ".cr2 .cr3 .crw",
        "a Nikon camera raw file": ".nef .nrw",
        "a Sony camera raw file": ".arw .sr2",
        "a camera raw file": ".orf .rw2 .raf .pef .srw .3fr .iiq",
    },
    EXPORT.format("StreamPix or Image-Pro"): {"a NorPix or Image-Pro sequence (SEQ)": ".seq"},
    EXPORT.format("DaVis"): {"a LaVision file": ".im7 .imx"},
    EXPORT.format("pco.camware"): {"a PCO B16 file": ".b16"},
    EXPORT.format("Blackmagic's DaVinci Resolve"): {"a Blackmagic RAW video": ".braw"},
    f"Find the .vsi file that it belongs to. {FIJI}": {"part of an Olympus VSI file": ".ets"},
    "Open it in Fiji with File > Import > N5, and save it as TIFF": {"an N5 data set": ".n5"},
}
UNPACK = "Unpack it, and give the path of the images inside"
#: Files of these kinds lie beside images for other reasons too, so they are mentioned only if the
#: user tries to open one.
_OTHERS = {
    UNPACK: {"an archive": ".zip .gz .tgz .tar .7z .rar .bz2 .xz"},
    "Name the images that it was made from": {"a document": ".pdf .docx .pptx .svg .html"},
    "Open it in Fiji with File > Import > Raw, and save it as TIFF": {
        "raw data without a header": ".raw .bin .dat"
    },
    "Name the STK or TIFF files beside it": {"a MetaMorph ND list": ".nd"},
    EXPORT.format("MATLAB"): {"a MATLAB figure": ".fig"},
    "Save the array with numpy.save": {"a Python pickle": ".pkl .pickle"},
}
#: For each signature (an offset, and the bytes there), the usual suffix of its format. These
#: identify files that have another suffix.
_SIGNATURES = {
    (0, b"II*\0\x10\0\0\0CR"): ".cr2",
    (128, b"DICM"): ".dcm",
    (4, b"ftypheic"): ".heic",
    (4, b"ftypavif"): ".avif",
    (4, b"jP  "): ".jp2",
    (0, b"SIMPLE  ="): ".fits",
    (0, b"OLYMPUSRAW"): ".oir",
    (0, b"%PDF"): ".pdf",
    (0, b"<!DOCTYPE html"): ".html",
    (0, b"PK\3\4"): ".zip",
    (0, b"\x1f\x8b\x08"): ".gz",
}
LFS_POINTER = b"version https://git-lfs"
#: Every signature lies within this many bytes of the start.
HEAD_BYTES = 132


def _sentences(table: dict[str, dict[str, str]]) -> dict[str, str]:
    """Return the message for each suffix in `table`, worded to follow the file's name."""
    return {
        suffix: f"is {name}, which is not read. {remedy}."
        for remedy, formats in table.items()
        for name, suffixes in formats.items()
        for suffix in suffixes.split()
    }


IMAGES, OTHERS = _sentences(_IMAGES), _sentences(_OTHERS)


def by_name(path: Path, table: dict[str, str] = IMAGES) -> str | None:
    """Return the message for `path` if its suffix is in `table`, or else None.

    The message is worded to follow the file's name.
    """
    if path.name.startswith("."):
        return None
    return table.get("".join(path.suffixes[-2:]).lower()) or table.get(path.suffix.lower())


def by_content(head: bytes) -> str | None:
    """Return the message for an unsupported file that begins with `head`, or else None."""
    if head.startswith(LFS_POINTER):
        return "is only Git LFS's pointer to the images. Fetch them with: git lfs pull"
    found = (suffix for (at, mark), suffix in _SIGNATURES.items() if head.startswith(mark, at))
    return (IMAGES | OTHERS).get(next(found, ""))
