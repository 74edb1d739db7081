"""The pipeline, and all that is needed to write a stage for it."""

import lazy_loader

# Lazy, because the stages import these modules while the pipeline imports the stages.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
