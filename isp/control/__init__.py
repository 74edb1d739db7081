"""Firmware: exposure, white balance and focus, through the device interface."""

from typing import Any

import lazy_loader

from isp import merging

# The public names are listed in __init__.pyi, and each loads on first use.
_own_name, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
# These were released here, before isp.merging existed.
_MERGING = ("average_burst", "fuse_exposures", "merge_hdr")
__all__ = [*__all__, *_MERGING]


def __getattr__(name: str) -> Any:
    return getattr(merging, name) if name in _MERGING else _own_name(name)
