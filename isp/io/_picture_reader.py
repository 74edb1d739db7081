"""Reading finished pictures as users save them."""

import numpy as np

from isp.io._source import Readable, open_source
from isp.limits import MAX_PIXELS


def read_picture(
    source: Readable, *, name: str | None = None, max_pixels: int = MAX_PIXELS
) -> np.ndarray:
    """Read a picture as upright sRGB: grey or RGB; uint8, uint16 or float32."""
    import imagecodecs
    import tifffile
    from PIL import Image, ImageOps

    with open_source(source, name, max_pixels) as file, file.decoding("picture"):
        head = file.peek(0, 32)
        if head.startswith(b"\x93NUMPY"):
            return np.load(file.rewound())
        if head[:2] in (b"II", b"MM"):
            return tifffile.imread(file.rewound())
        if head.startswith(b"\x89PNG") and head[24] == 16:
            return imagecodecs.png_decode(file.rewound().read())
        image = ImageOps.exif_transpose(Image.open(file.rewound()))
        return np.array(image.convert("L" if image.mode in ("L", "1", "LA") else "RGB"))
