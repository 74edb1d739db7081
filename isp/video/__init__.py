"""Video: sequences without flicker, and temporal noise reduction."""

from isp.merging.temporal import TemporalDenoiser
from isp.video._steady import steady_pipeline, steady_sequence

__all__ = ["TemporalDenoiser", "steady_pipeline", "steady_sequence"]
