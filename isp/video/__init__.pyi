from ._steady import steady_pipeline as steady_pipeline
from ._steady import steady_sequence as steady_sequence
from ._temporal import TemporalDenoiser as TemporalDenoiser

__all__ = ["TemporalDenoiser", "steady_pipeline", "steady_sequence"]
