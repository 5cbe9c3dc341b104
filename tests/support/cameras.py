"""Writers for the formats that no library writes."""

import json
import struct

import numpy as np


def pack(pixels, bits):
    """The pixels' bytes: little-endian if whole, and otherwise packed from the highest bit."""
    if bits % 8 == 0:
        return pixels.astype(f"<u{bits // 8}").tobytes()
    return np.packbits((pixels.reshape(-1, 1) >> np.arange(bits)[::-1]) & 1).tobytes()


def write_packed_tiff(path, frames):
    data = bytearray(b"II*\0\x08\0\0\0")
    for index, frame in enumerate(frames):
        pixels, start = pack(frame, 12), len(data) + 2 + 8 * 12 + 4
        height, width = frame.shape
        tags = {256: width, 257: height, 258: 12, 259: 1, 262: 1, 273: start, 278: height}
        tags[279] = len(pixels)
        data += directory(tags, start + len(pixels) if index + 1 < len(frames) else 0) + pixels
    path.write_bytes(data)


def write_cine(path, frames, interval_s, bits, *, stamped=True):
    """The header's rate is ten times the stamps', as when every tenth frame is saved."""
    count, height, width = frames.shape[:3]
    images = [pack(frame if bits % 8 else frame[::-1], bits) for frame in frames]
    setup = bytearray(900)
    struct.pack_into("<2sH", setup, 140, b"ST", len(setup))
    struct.pack_into("<I", setup, 768, round(10 / interval_s))
    ticks = (1_500_000_000 << 32) + np.round(np.arange(count) * interval_s * 2**32).astype("<u8")
    blocks = (struct.pack("<IHH", 8 + 8 * count, 1002, 0) + ticks.tobytes()) * stamped
    table_at = 84 + len(setup) + len(blocks)
    header = struct.pack("<2sHHHiIiIIIIQ", b"CI", 44, 0, 1, 0, count, 0, count, 44, 84, table_at, 0)
    depth = (8 if bits == 8 else 16) * (3 if frames.ndim == 4 else 1)
    packing, size = {10: 256, 12: 1024}.get(bits, 0), len(images[0])
    bitmap = struct.pack("<IiiHHIIii8x", 40, width, height, 1, depth, packing, size, 35714, 35714)
    table = (table_at + 8 * count + np.arange(count) * (8 + size)).astype("<u8").tobytes()
    body = b"".join(struct.pack("<II", 8, size) + image for image in images)
    path.write_bytes(header + bitmap + setup + blocks + table + body)


def write_mraw(path, frames, interval_s, bits):
    """`path` is the .cih or .cihx. Every fifth frame was saved."""
    count, height, width = frames.shape
    rate = round(5 / interval_s)
    path.with_suffix(".mraw").write_bytes(pack(frames, bits))
    if path.suffix == ".cih":
        path.write_text(
            f"#Camera Information Header\nRecord Rate(fps) : {rate}\nTotal Frame : {count}\n"
            f"Save Step : 5\nImage Width : {width}\nImage Height : {height}\nColor Type : Mono\n"
            f"Color Bit : {bits}\nFile Format : MRaw\n"
        )
        return
    path.write_bytes(
        b"CIHX\xff\0"
        + f"<cih><recordInfo><recordRate>{rate}</recordRate></recordInfo><frameInfo><totalFrame>"
        f"{count}</totalFrame><skipFrame>5</skipFrame></frameInfo><imageDataInfo><resolution>"
        f"<width>{width}</width><height>{height}</height></resolution><colorInfo><bit>{bits}</bit>"
        "</colorInfo></imageDataInfo></cih>".encode()
    )


def write_lif(path, frames, pixel_um, interval_s, dimension=4):
    axes = zip(
        (dimension, 2, 1), frames.shape, (interval_s, *[pixel_um * 1e-6] * 2), "smm", strict=True
    )
    dimensions = "".join(
        f'<DimensionDescription DimID="{code}" NumberOfElements="{size}" Origin="0" BitInc="0" '
        f'Length="{step * (size - 1)}" Unit="{unit}" BytesInc="{stride}"/>'
        for (code, size, step, unit), stride in zip(axes, frames.strides, strict=True)
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Children>'
        '<Element Name="scan"><Data><Image><ImageDescription><Channels><ChannelDescription '
        f'DataType="0" ChannelTag="0" Resolution="{8 * frames.itemsize}" NameOfMeasuredQuantity="" '
        'Min="0" Max="255" Unit="" LUTName="Gray" IsLUTInverted="0" BytesInc="0" BitInc="0"/>'
        f"</Channels><Dimensions>{dimensions}</Dimensions></ImageDescription></Image></Data>"
        f'<Memory Size="{frames.nbytes}" MemoryBlockID="M"/></Element></Children></Element>'
        "</LMSDataContainerHeader>"
    )
    header = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 16, 0x2A, frames.nbytes, 0x2A, 1) + b"M\0"
    path.write_bytes(header + block + frames.tobytes())


def write_avi(path, frames, rate, colours=None, *, top_down=False):
    """Uncompressed, as ImageJ and cameras save it: blue first, or with a table of `colours`."""

    def chunk(name, data):
        return name + struct.pack("<I", len(data)) + data + bytes(len(data) % 2)

    count, height, width = frames.shape[:3]
    bits, table = 24, b""
    if frames.ndim == 3:
        colours = np.arange(256).repeat(3).reshape(-1, 3) if colours is None else colours
        bits, table = 8, np.pad(colours[:, ::-1], [(0, 0), (0, 1)]).astype("u1").tobytes()
    rows = (frames if bits == 8 else frames[..., ::-1]).reshape(count, height, -1)
    rows = np.pad(rows if top_down else rows[:, ::-1], [(0, 0), (0, 0), (0, -rows.shape[2] % 4)])
    size, signed = rows[0].size, -height if top_down else height
    main = struct.pack("<10I16x", round(1e6 / rate), 0, 0, 16, count, 0, 1, 0, width, height)
    stream = b"vidsDIB " + struct.pack("<12x7I8x", 1, round(rate), 0, count, 0, 0, 0)
    bitmap = struct.pack("<IiiHH16xI4x", 40, width, signed, 1, bits, len(table) // 4) + table
    streams = chunk(b"LIST", b"strl" + chunk(b"strh", stream) + chunk(b"strf", bitmap))
    header = chunk(b"LIST", b"hdrl" + chunk(b"avih", main) + streams)
    movie = chunk(b"LIST", b"movi" + b"".join(chunk(b"00db", each.tobytes()) for each in rows))
    index = b"".join(
        b"00db" + struct.pack("<3I", 16, 4 + i * (8 + size), size) for i in range(count)
    )
    path.write_bytes(chunk(b"RIFF", b"AVI " + header + movie + chunk(b"idx1", index)))
    return path


def edit_movie(path, *, spans=(), matrix=None):
    """Give an MP4 whose header comes last the `spans` (start, length in s) to show, or a matrix."""
    data = bytearray(path.read_bytes())

    def box(name):
        return data.rindex(name) - 4

    if matrix is not None:
        struct.pack_into(">2i4x2i", data, box(b"tkhd") + 48, *(round(v * 2**16) for v in matrix))
    if spans:
        (movie,), (media,) = (
            struct.unpack_from(">I", data, box(n) + 20) for n in (b"mvhd", b"mdhd")
        )
        at = box(b"elst")
        (delay,) = struct.unpack_from(">i", data, at + 20)
        data[at + 12 : at + 28] = struct.pack(">I", len(spans)) + b"".join(
            struct.pack(">IiI", round(length * movie), delay + round(start * media), 2**16)
            for start, length in spans
        )
        for at in map(box, (b"moov", b"trak", b"edts", b"elst")):
            grown = int.from_bytes(data[at : at + 4]) + 12 * (len(spans) - 1)
            struct.pack_into(">I", data, at, grown)
    path.write_bytes(data)
    return path


def directory(tags, following=0):
    """A TIFF directory of `tags`, each a value or else its type, count and offset."""
    entries = (
        struct.pack("<HHII", code, *(value if isinstance(value, tuple) else (4, 1, value)))
        for code, value in sorted(tags.items())
    )
    return struct.pack("<H", len(tags)) + b"".join(entries) + struct.pack("<I", following)


def image_tags(frame, start):
    height, width = frame.shape[:2]
    tags = {256: width, 257: height, 258: 8 * frame.itemsize, 259: 1, 262: 1, 273: start}
    colour = {262: 2, 277: 3} if frame.ndim == 3 else {}
    return tags | {278: height, 279: frame.nbytes} | colour


def write_stk(path, frames, pixel_um, interval_s, *, depth=0, wavelengths=None, day=2460000):
    """MetaMorph puts the pixels first. The recording passes midnight, and was never modified."""
    data = bytearray(b"II*\0\0\0\0\0" + frames.tobytes())

    def put(*numbers, text=b""):
        data.extend(np.array(numbers, "<u4").tobytes() + text)
        return len(data) - 4 * np.size(numbers) - len(text)

    count, scale = len(frames), put(round(pixel_um * 1000), 1000)
    settings = put(3, bool(pixel_um), 4, scale, 5, scale, 6, put(3, text=b"um\0\0"))
    clock = [divmod(86_399_700 + round(1000 * interval_s * i), 86_400_000) for i in range(count)]
    planes = put([(round(100 * depth), 100, day + days, ms, 0, 0) for days, ms in clock])
    tags = {33628: (4, 4, settings), 33629: (5, count, planes)}
    tags[33630] = 5, count, put([(nm, 1) for nm in wavelengths or [0] * count])
    struct.pack_into("<I", data, 4, len(data))
    path.write_bytes(data + directory(image_tags(frames[0], 8) | tags))
    return path


def write_ndtiff(folder, images, summary, *, files=1, version=3):
    """`images` are each one's axes, pixels and further record."""

    def counted(text):
        return struct.pack("<I", len(text)) + text.encode()

    folder.mkdir(parents=True)
    index = b""
    for part, numbers in enumerate(np.array_split(range(len(images)), files)):
        name = f"gel_NDTiffStack{f'_{part}' * bool(part)}.tif"
        head = np.array([483729, version, *[3] * (version > 2), 2355492], "<u4").tobytes()
        head += counted(json.dumps(summary))
        data = b"II*\0" + struct.pack("<I", 8 + len(head)) + head
        for number in numbers:
            axes, pixels, record = images[number]
            record = json.dumps({"Axes": axes, **record}).encode()
            start = len(data) + len(directory(image_tags(pixels, 0))) + 12
            after = start + pixels.nbytes
            tags = image_tags(pixels, start) | {51123: (2, len(record), after)}
            data += directory(tags, (after + len(record)) * int(number != numbers[-1]))
            data += pixels.tobytes() + record
            kind = 2 if pixels.ndim == 3 else 4 * (pixels.itemsize - 1)
            index += counted(json.dumps(axes)) + counted(name)
            index += struct.pack("<8I", start, *pixels.shape[1::-1], kind, 0, after, len(record), 0)
        (folder / name).write_bytes(data)
    (folder / "NDTiff.index").write_bytes(index)
    return folder
