from .context import Context as Context
from .pipeline import Pipeline as Pipeline
from .pipeline import Result as Result
from .stage import STAGES as STAGES
from .stage import Stage as Stage
from .steps import Step as Step
from .steps import Tile as Tile
from .steps import at as at
from .steps import inline as inline
from .steps import kernel as kernel
from .steps import real as real
from .taps import Tap as Tap

__all__ = [
    "STAGES",
    "Context",
    "Pipeline",
    "Result",
    "Stage",
    "Step",
    "Tap",
    "Tile",
    "at",
    "inline",
    "kernel",
    "real",
]
