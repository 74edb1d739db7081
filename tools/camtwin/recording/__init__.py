"""Clips: a camera's live loop or a RAW sequence, through the ISP, into an MP4."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
