from ._clip import ClipWriter as ClipWriter
from ._clip import check_clip as check_clip
from ._sequence import develop_clip as develop_clip

__all__ = ["ClipWriter", "check_clip", "develop_clip"]
