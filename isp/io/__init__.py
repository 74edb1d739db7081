"""Camera RAW files, DNG, sensor dumps and pictures."""

import lazy_loader

# The public names are listed in __init__.pyi. Each loads on first use, so that developing a DNG
# never imports the libraries that other formats need.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
