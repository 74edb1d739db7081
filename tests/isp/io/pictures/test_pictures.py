"""Pictures in, as users save them, and out, as other programs read them."""

import io
import struct
import subprocess
import zlib

import av
import cv2
import imagecodecs
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageCms, ImageOps
from skimage import data as photographs

from isp import Exposure, InputError, SettingError
from isp.color import srgb_encode
from isp.io import encode_picture, read_picture, read_raw, to_ycbcr, write_picture
from isp.metadata import Shot

RGB = np.ascontiguousarray(photographs.astronaut()[60:124, 180:276])
DEEP = RGB.astype(np.uint16) * 256 + RGB[::-1]
PRIMARIES = [0.64, 0.33, 1, 0.3, 0.6, 1, 0.15, 0.06, 1]


def read(content, **options):
    return read_picture(io.BytesIO(content), **options)


def saved(image, kind, **options):
    image = Image.fromarray(image) if isinstance(image, np.ndarray) else image
    image.save(file := io.BytesIO(), kind, **options)
    return file.getvalue()


def tiff(array, **options):
    tifffile.imwrite(file := io.BytesIO(), array, **options)
    return file.getvalue()


def difference(first, second):
    assert first.shape == second.shape
    return np.abs(first.astype(float) - second).mean()


@pytest.mark.parametrize("kind", ["PNG", "TIFF", "BMP", "PPM"])
@pytest.mark.parametrize("mode", ["1", "L", "RGB"])
def test_plain_pictures(kind, mode):
    image = Image.fromarray(RGB).convert(mode)
    result = read(saved(image, kind))
    assert np.array_equal(result, image.convert("RGB" if mode == "RGB" else "L"))
    assert result.dtype == np.uint8 and result.flags.writeable and result.flags.c_contiguous


@pytest.mark.parametrize("kind", ["PNG", "TIFF", "GIF"])
def test_palettes_are_expanded(kind):
    image = Image.fromarray(RGB).quantize(32)
    assert np.array_equal(read(saved(image, kind)), image.convert("RGB"))


@pytest.mark.parametrize("kind", ["JPEG", "TIFF"])
def test_cmyk(kind):
    assert (
        difference(
            read(
                saved(
                    Image.fromarray(RGB).convert("CMYK"),
                    kind,
                    **{"JPEG": {"quality": 98}}.get(kind, {}),
                )
            ),
            RGB,
        )
        < 2
    )


@pytest.mark.parametrize("kind", ["PNG", "TIFF"])
@pytest.mark.parametrize("colors", [RGB, RGB[..., 0]])
def test_transparency_lies_over_white(kind, colors):
    alpha = np.repeat(np.array([255, 51, 0], np.uint8), 32) * np.ones((64, 1), np.uint8)
    result = read(saved(np.dstack([colors, alpha]), kind))
    assert np.array_equal(result[:, :32], colors[:, :32]) and (result[:, 64:] == 255).all()
    assert difference(result[:, 32:64], colors[:, 32:64] * 0.2 + 204) < 0.5


@pytest.mark.parametrize(
    "content",
    [
        cv2.imencode(".png", DEEP[..., ::-1])[1].tobytes(),
        cv2.imencode(".ppm", DEEP[..., ::-1])[1].tobytes(),
        imagecodecs.png_encode(np.dstack([DEEP, np.full((64, 96), 65535, np.uint16)])),
        tiff(DEEP, byteorder=">", compression="lzw", predictor=True),
        tiff(np.moveaxis(DEEP, 2, 0), photometric="rgb", planarconfig="separate", bigtiff=True),
    ],
    ids=["png", "ppm", "png with alpha", "tiff", "planar bigtiff"],
)
def test_sixteen_bits_are_kept(content):
    result = read(content)
    assert result.dtype == np.uint16 and np.array_equal(result, DEEP)


def test_odd_depths_fill_their_type():
    assert read(b"P2\r\n# text\r\n3 1\r\n1023\r\n0 341 1023\r\n").tolist() == [[0, 21845, 65535]]
    assert read(tiff(np.array([[0, 200]], np.uint8), photometric="miniswhite")).tolist() == [
        [255, 55]
    ]


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "TIFF", "WEBP"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_orientation(kind, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    content = saved(RGB, kind, exif=exif)
    expected = ImageOps.exif_transpose(Image.open(io.BytesIO(content)))
    assert np.array_equal(read(content), expected)


def test_profiles_are_converted_at_every_depth():
    linear = imagecodecs.cms_profile(
        "rgb", whitepoint=[0.3127, 0.329, 1], primaries=PRIMARIES, gamma=1
    )
    gray = imagecodecs.cms_profile("gray", gamma=1)
    expected = srgb_encode(RGB / 255)
    assert difference(read(saved(RGB, "PNG", icc_profile=linear)), expected * 255) < 0.6
    assert (
        difference(read(saved(RGB[..., 0], "PNG", icc_profile=gray)), expected[..., 0] * 255) < 0.6
    )
    assert (
        difference(read(tiff(RGB.astype(np.uint16) * 257, iccprofile=linear)), expected * 65535)
        < 100
    )
    floats = tiff(np.float32(RGB / 255), iccprofile=linear, photometric="rgb")
    assert difference(read(floats), expected) < 1e-3


def test_an_srgb_or_a_broken_profile_changes_nothing():
    srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    for profile in (srgb, srgb[:200], b"nonsense"):
        assert np.array_equal(read(saved(RGB, "PNG", icc_profile=profile)), RGB)


def test_the_content_decides_not_the_name(tmp_path):
    (tmp_path / "Größe 写真.JPG").write_bytes(saved(RGB, "PNG"))
    assert np.array_equal(read_picture(tmp_path / "Größe 写真.JPG"), RGB)


@pytest.mark.parametrize("suffix", [".jpg", ".png", ".tif", ".npy"])
@pytest.mark.parametrize("image", [RGB, DEEP], ids=["8", "16"])
def test_truncated_and_oversized_pictures_are_refused_quietly(capfd, suffix, image):
    content = encode_picture(image, suffix)
    with pytest.raises(InputError, match=r"upload: .*truncated"):
        read(content[:-300], name="upload")
    with pytest.raises(InputError, match=r"upload: 96x64 .*limit"):
        read(content, name="upload", max_pixels=6000)
    assert capfd.readouterr().err == ""


def test_a_bomb_is_refused_by_its_header():
    header = b"IHDR" + struct.pack(">2I5B", 10**5, 10**5, 8, 2, 0, 0, 0)
    content = saved(RGB, "PNG")
    with pytest.raises(InputError, match="10,000 megapixels"):
        read(content[:12] + header + struct.pack(">I", zlib.crc32(header)) + content[33:])


def test_what_is_no_picture(files):
    np.save(objects := io.BytesIO(), np.array([[{}]]), allow_pickle=True)
    for content, cause in [
        (b"%!PS-Adobe-3.0 EPSF-3.0\n", "not a picture"),
        (files.dng(files.counts()), "RAW file"),
        (objects.getvalue(), "plain numbers"),
        (encode_picture(np.full((2, 2), np.nan), "npy"), "NaN"),
        (encode_picture(np.zeros(5), "npy"), "rows, columns"),
    ]:
        with pytest.raises(InputError, match=cause):
            read(content)


@pytest.mark.parametrize("gray", [False, True])
@pytest.mark.parametrize(
    ("suffix", "image"),
    [
        (".png", RGB),
        (".png", DEEP),
        (".TIF", RGB),
        (".tiff", DEEP),
        (".tif", np.float32(RGB / 99 - 1)),
        (".npy", DEEP),
    ],
)
def test_lossless_outputs_are_exact(tmp_path, suffix, image, gray):
    image, path = image[::-1, :, 1] if gray else image[::-1], tmp_path / f"a{suffix}"
    write_picture(path, image)
    theirs = np.load(path) if suffix == ".npy" else imagecodecs.imread(path.read_bytes())
    for result in (theirs, read_picture(path)):
        assert result.dtype == image.dtype and np.array_equal(result, image)
    assert path.read_bytes() == encode_picture(image, suffix)


@given(
    shape=st.tuples(st.sampled_from([1, 7, 256, 257, 513, 4700]), st.integers(1, 40)),
    subsampling=st.sampled_from(["4:4:4", "4:2:2", "4:2:0", "gray"]),
)
def test_a_jpeg_made_of_bands_has_the_pixels_of_a_single_pass(shape, subsampling):
    image = np.tile(RGB, (74, 1, 1))[: shape[0], : shape[1]]
    options = {"quality": 80} | ({} if subsampling == "gray" else {"subsampling": subsampling})
    image = image[..., 0] if subsampling == "gray" else image
    ours = Image.open(io.BytesIO(encode_picture(image, "jpg", **options)))
    assert np.array_equal(ours, Image.open(io.BytesIO(saved(image, "JPEG", **options))))


def test_deep_and_float_pictures_round_to_the_same_jpeg():
    for image in (RGB.astype(np.uint16) * 257, RGB / 255, RGB.astype(int)):
        assert encode_picture(image, "jpg") == encode_picture(RGB, "jpg")


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
def test_the_embedded_profile_is_srgb(suffix):
    profile = Image.open(io.BytesIO(encode_picture(RGB, suffix))).info["icc_profile"]
    ours = ImageCms.ImageCmsProfile(io.BytesIO(profile))
    converted = ImageCms.profileToProfile(
        Image.fromarray(RGB), ours, ImageCms.createProfile("sRGB")
    )
    assert (
        "sRGB" in ImageCms.getProfileDescription(ours)
        and difference(RGB, np.array(converted)) < 0.1
    )


def test_the_sources_exif_is_carried_over_upright(data, program, tmp_path):
    frame = read_raw(data / "raw/lg_g4_linear_rotated.dng")
    for suffix in ("jpg", "png", "tif"):
        write_picture(tmp_path / f"a.{suffix}", RGB, shot=frame.shot, exposure=frame.exposure)
    wanted = ["-validate", "-Model", "-Orientation#", "-ExposureTime", "-Flash#", "-DNGVersion"]
    command = [program("exiftool"), "-q", "-s3", *wanted, tmp_path]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert report.split() == ["OK", "LG-H815", "1", "1/2000", "0"] * 3


def test_exif_is_made_for_a_frame_that_has_none():
    shot, exposure = (
        Shot(model="Twin", exif=b"rubbish"),
        Exposure(seconds=0.01, gain=4, f_number=2),
    )
    exif = Image.open(
        io.BytesIO(encode_picture(RGB, "jpg", shot=shot, exposure=exposure))
    ).getexif()
    details = exif.get_ifd(34665)
    assert (exif[272], float(details[33434]), details[33437], details[34855]) == (
        "Twin",
        0.01,
        2,
        400,
    )


@pytest.mark.parametrize(
    ("name", "image", "options", "error"),
    [
        ("a.gif", RGB, {}, SettingError),
        ("a.jpg", RGB, {"quality": 0}, SettingError),
        ("a.jpg", RGB, {"subsampling": "4:1:1"}, SettingError),
        ("a.yuv", RGB, {"standard": "bt2020"}, SettingError),
        ("a.png", np.zeros((4, 4, 2)), {}, InputError),
        ("a.png", np.full((4, 4), np.nan), {}, InputError),
    ],
)
def test_a_refused_write_leaves_nothing(tmp_path, name, image, options, error):
    with pytest.raises(error):
        write_picture(tmp_path / name, image, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "red"),
    [
        ({}, (81, 90, 240)),
        ({"standard": "BT.709"}, (63, 102, 240)),
        ({"full_range": True}, (76, 85, 255)),
    ],
)
def test_ycbcr_of_pure_red(options, red):
    planes = to_ycbcr(np.tile(np.uint8([255, 0, 0]), (67, 5, 1)), **options)
    assert [plane.shape for plane in planes] == [(67, 5), (34, 3), (34, 3)]
    assert [np.unique(plane).tolist() for plane in planes] == [[value] for value in red]


@pytest.mark.parametrize(("subsampling", "share"), [("4:4:4", 3), ("4:2:2", 2), ("4:2:0", 1.5)])
def test_ffmpeg_reads_y4m(subsampling, share):
    content = encode_picture(RGB, "y4m", subsampling=subsampling)
    with av.open(io.BytesIO(content)) as video:
        assert difference(next(video.decode(video=0)).to_ndarray(format="rgb24"), RGB) < 3
    bare = encode_picture(RGB, "yuv", subsampling=subsampling)
    assert len(bare) == 64 * 96 * share and content.endswith(bare)
