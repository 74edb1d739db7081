from ._clip import ClipWriter as ClipWriter
from ._clip import check_clip as check_clip
from ._log import read_log as read_log
from ._loop import Cue as Cue
from ._loop import record as record
from ._sequence import develop_clip as develop_clip

__all__ = ["ClipWriter", "Cue", "check_clip", "develop_clip", "read_log", "record"]
