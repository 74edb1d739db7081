"""The image signal processor, its file formats and the camera's firmware."""

import lazy_loader

from isp._moved import forward_old_paths

forward_old_paths()

# The public names are listed in __init__.pyi. Each loads on first use, so that importing a light
# module such as isp.errors does not start Numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
