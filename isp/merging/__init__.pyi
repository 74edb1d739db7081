from .fusion import fuse_exposures as fuse_exposures
from .raw import average_burst as average_burst
from .raw import merge_hdr as merge_hdr
from .temporal import TemporalDenoiser as TemporalDenoiser

__all__ = ["TemporalDenoiser", "average_burst", "fuse_exposures", "merge_hdr"]
