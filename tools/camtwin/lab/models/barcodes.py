"""The built-in model, which reads barcodes, and the scenes that it is tried on."""

from collections.abc import Callable

import numpy as np

from isp.errors import SettingError
from isp.settings.parameters import normal_key
from isp.settings.specs import parse_spec

NAME = "barcodes"
TUNING_SCENES = tuple(f"barcode:seed={seed}" for seed in range(24))
TEST_SCENES = tuple(f"barcode:seed={seed}" for seed in range(1000, 1060))
LUX = (50.0,)
WIDTH = 256
EXPOSURE_TIMES = "firmware.exposure.seconds=0.001:0.033"


def reader() -> Callable[[np.ndarray], str | list[str] | None]:
    """Return a function that gives a picture's one code, a sorted list of several, or None."""
    try:
        import zxingcpp
    except ImportError:
        raise SettingError(
            "reading barcodes needs zxing-cpp: pip install 'camtwin[barcodes]'"
        ) from None

    def read(image: np.ndarray) -> str | list[str] | None:
        # zxing-cpp takes the colours as blue, green, red.
        found = zxingcpp.read_barcodes(np.ascontiguousarray(image[..., ::-1]))
        texts = sorted({code.text for code in found})
        return texts[0] if len(texts) == 1 else texts or None

    return read


def known_label(scene: str) -> str | None:
    """Return the digits of a `barcode` scene, and None for any other."""
    from scenes.library.barcode import barcode_digits

    if normal_key(scene.partition(":")[0]) != "barcode":
        return None
    return barcode_digits(int(parse_spec(scene)[1].get("seed", 0)))
