"""A camera in software. `shoot` photographs a scene, and `develop` turns RAW into a picture."""

import lazy_loader

# Importing isp makes the old paths of moved modules work, also those in this package.
import isp  # noqa: F401

# The public names are listed in __init__.pyi, and each loads on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
