"""What needs more than one frame: temporal noise reduction, and sequences without flicker."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
