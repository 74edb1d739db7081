"""Files made without camtwin's writer, and a plain develop to hold against LibRaw's."""

import io
import struct

import numpy as np
import pytest
import rawpy
import tifffile
from scipy import ndimage
from skimage.color import deltaE_ciede2000, rgb2lab

from isp.cfa import Cfa
from isp.color import IDEAL_FILTERS, daylight_matrix, srgb_encode

# XYZ → camera of a typical DSLR, under D65 and under tungsten light.
DAYLIGHT = np.array([[0.69, -0.11, -0.08], [-0.38, 1.16, 0.25], [-0.04, 0.15, 0.60]])
TUNGSTEN = np.array([[0.78, -0.24, 0.02], [-0.31, 1.04, 0.32], [-0.02, 0.09, 0.72]])


class Files:
    """Builders of camera files, as bytes."""

    daylight, tungsten = DAYLIGHT, TUNGSTEN

    @staticmethod
    def counts(cfa="rggb", shape=(96, 144), black=64, white=4095):
        """A mosaic of smooth, lopsided colours, so that any wrong turn or swap shows."""
        cfa = Cfa.parse(cfa)
        y, x = np.meshgrid(*(np.linspace(0, 1, length) for length in shape), indexing="ij")
        rgb = np.dstack([0.04 + 0.2 * x, 0.1 + 0.25 * y + 0.15 * x, 0.22 - 0.17 * x * y])
        filters = np.array([IDEAL_FILTERS[letter] for letter in cfa.colors])
        signal = cfa.sample(rgb @ (filters / filters.sum(axis=1, keepdims=True)).T)
        return np.rint(black + signal * (white - black)).astype(np.uint16)

    @staticmethod
    def fractions(numbers, kind="2i"):
        words = [word for n in np.ravel(numbers) for word in (round(n * 10000), 10000)]
        return kind, len(words) // 2, words

    @classmethod
    def dng(cls, counts, pattern="rg/gb", tags=None, **options):
        """A DNG by tifffile. `tags` maps a code to (type, count, values), or None to omit it."""
        fields = {
            50706: ("B", 4, (1, 4, 0, 0)),
            50708: ("s", 0, "Test camera"),
            50714: ("H", 1, 64),
            50717: ("I", 1, 4095),
        }
        if pattern or counts.ndim == 3:
            fields |= {
                50721: cls.fractions(TUNGSTEN),
                50722: cls.fractions(DAYLIGHT),
                50728: cls.fractions([0.5, 1, 0.625], "2I"),
                50778: ("H", 1, 17),
                50779: ("H", 1, 21),
            }
        if pattern:
            rows = pattern.split("/")
            codes = ["rgbcmyw".index(letter) for letter in "".join(rows)]
            fields |= {33421: ("H", 2, (len(rows), len(rows[0]))), 33422: ("B", len(codes), codes)}
        extra = [(code, *item) for code, item in (fields | (tags or {})).items() if item]
        file = io.BytesIO()
        gray = counts.ndim == 2
        photometric = "minisblack" if gray else "rgb"
        tifffile.imwrite(
            file, counts, photometric=photometric, extratags=extra, metadata=None, **options
        )
        file.seek(0)
        with tifffile.TiffFile(file) as tiff:
            tiff.pages.first.tags[262].overwrite(32803 if pattern else 34892)
        return file.getvalue()

    @classmethod
    def nef(cls, counts, make="NIKON CORPORATION", model="NIKON D700", tags=None):
        """An uncompressed TIFF/EP file, for which LibRaw takes the matrix from its own table."""
        plain = dict.fromkeys((50706, 50708, 50714, 50717, 50721, 50722, 50778, 50779))
        names = {271: ("s", 0, make), 272: ("s", 0, model), 33434: ("2I", 1, (1, 250))}
        return cls.dng(counts, tags=plain | names | (tags or {}))

    @staticmethod
    def raf(stored, model, records):
        """Fujifilm's container: a header, a preview's EXIF, a list of records, and the counts."""
        name = model.encode().ljust(32, b"\0")
        entries = struct.pack("<H" + "HHII" * 2 + "I", 2, 271, 2, 9, 38, 272, 2, 32, 48, 0)
        exif = b"Exif\0\0II*\0\x08\0\0\0" + entries + b"FUJIFILM\0\0" + name
        preview = b"\xff\xd8\xff\xe1" + struct.pack(">H", len(exif) + 2) + exif + b"\xff\xd9"
        records = {
            0x100: struct.pack(">2H", *stored.shape),
            0x2FF0: struct.pack(">4H", 300, 600, 300, 480),
        } | records
        table = struct.pack(">I", len(records)) + b"".join(
            struct.pack(">2H", code, len(body)) + body for code, body in records.items()
        )
        start = 148 + len(preview)
        places = 148, len(preview), start, len(table), start + len(table), stored.nbytes
        header = (b"FUJIFILMCCD-RAW 0201FF000000" + name + b"0100").ljust(84, b"\0")
        header = (header + struct.pack(">6I", *places)).ljust(148, b"\0")
        return header + preview + table + stored.astype("<u2").tobytes()


@pytest.fixture(scope="session")
def files():
    return Files


def _block_means(image, shape):
    """Means over a grid of blocks that are about 48 pixels wide in a picture of this shape."""
    for axis, length in enumerate(shape):
        edges = np.linspace(0, image.shape[axis], max(length // 48, 3) + 1).round().astype(int)
        sums = np.add.reduceat(image, edges[:-1], axis)
        image = sums / np.expand_dims(np.diff(edges), (1 - axis, 2))
    return image


def plain_develop(frame):
    """Levels, gains, a blur for a demosaic, matrix and orientation: linear sRGB."""
    values, colors = frame.normalized().clip(0, None), len(frame.cfa.colors)
    if frame.cfa.pattern:
        known = frame.cfa.color_map(frame.shape)[..., None] == np.arange(colors)
        size = (*(length + 1 for length in frame.cfa.period), 1)
        weight = ndimage.uniform_filter(known.astype(np.float32), size, mode="mirror")
        total = ndimage.uniform_filter(values[..., None] * known, size, mode="mirror")
        values = total / np.maximum(weight, 1e-6)
    gains = np.array(frame.white_balance or [1] * colors, np.float32)
    matrix = frame.color_matrix
    matrix = daylight_matrix(frame.calibrations, frame.cfa.colors) if matrix is None else matrix
    image = ((values * gains / gains.min()).clip(0, 1) @ matrix.T.astype(np.float32)).clip(0, 1)
    if frame.orientation in (2, 4, 5, 7):
        image = image[:, ::-1]
    return np.rot90(image, {3: 2, 4: 2, 5: 1, 6: 3, 7: 3, 8: 1}.get(frame.orientation, 0))


@pytest.fixture(scope="session")
def distance_to_libraw():
    """Mean ΔE2000 on block means between a frame, plainly developed, and LibRaw's picture."""

    def measure(frame, content):
        with rawpy.imread(io.BytesIO(content)) as raw:
            theirs = raw.postprocess(
                use_camera_wb=True,
                no_auto_bright=True,
                adjust_maximum_thr=0,
                gamma=(1, 1),
                output_bps=16,
                demosaic_algorithm=rawpy.DemosaicAlgorithm.LINEAR,
            )
        rows, columns = frame.shape
        aspect = frame.pixel_aspect
        size = round(rows / min(aspect, 1)), round(columns * max(aspect, 1))
        assert theirs.shape[:2] == (size[::-1] if frame.orientation > 4 else size)
        theirs = np.broadcast_to(theirs[..., :3] / np.float32(65535), (*theirs.shape[:2], 3))
        pair = (_block_means(image, theirs.shape[:2]) for image in (plain_develop(frame), theirs))
        return deltaE_ciede2000(*(rgb2lab(srgb_encode(means)) for means in pair)).mean()

    return measure
