from .budget import Budget as Budget
from .budget import Latency as Latency
from .budget import Timekeeper as Timekeeper
from .context import Context as Context
from .governor import BudgetReport as BudgetReport
from .governor import Decision as Decision
from .governor import Governor as Governor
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
    "Budget",
    "BudgetReport",
    "Context",
    "Decision",
    "Governor",
    "Latency",
    "Pipeline",
    "Result",
    "Stage",
    "Step",
    "Tap",
    "Tile",
    "Timekeeper",
    "at",
    "inline",
    "kernel",
    "real",
]
