from ._formats import MOSAIC_SUFFIXES as MOSAIC_SUFFIXES
from ._formats import OUTPUT_SUFFIXES as OUTPUT_SUFFIXES
from ._formats import PICTURE_SUFFIXES as PICTURE_SUFFIXES
from ._formats import RAW_SUFFIXES as RAW_SUFFIXES
from ._formats import check_picture_path as check_picture_path
from ._formats import is_raw as is_raw
from ._raw import count_frames as count_frames
from ._raw import read_frames as read_frames
from ._raw import read_raw as read_raw
from .dng.writer import encode_dng as encode_dng
from .dng.writer import write_dng as write_dng
from .dumps.guessing import guess_layouts as guess_layouts
from .dumps.layout import DumpLayout as DumpLayout
from .pictures.reader import read_picture as read_picture
from .pictures.sequences import PictureSequence as PictureSequence
from .pictures.writer import encode_picture as encode_picture
from .pictures.writer import write_picture as write_picture
from .pictures.ycbcr import to_ycbcr as to_ycbcr

__all__ = [
    "MOSAIC_SUFFIXES",
    "OUTPUT_SUFFIXES",
    "PICTURE_SUFFIXES",
    "RAW_SUFFIXES",
    "DumpLayout",
    "PictureSequence",
    "check_picture_path",
    "count_frames",
    "encode_dng",
    "encode_picture",
    "guess_layouts",
    "is_raw",
    "read_frames",
    "read_picture",
    "read_raw",
    "to_ycbcr",
    "write_dng",
    "write_picture",
]
