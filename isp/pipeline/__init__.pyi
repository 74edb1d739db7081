from .budget.deadlines import Budget as Budget
from .budget.deadlines import Latency as Latency
from .budget.deadlines import Timekeeper as Timekeeper
from .budget.governor import BudgetReport as BudgetReport
from .budget.governor import Decision as Decision
from .budget.governor import Governor as Governor
from .context import Context as Context
from .parameter_tables import ParameterTable as ParameterTable
from .pipeline import Pipeline as Pipeline
from .pipeline import Result as Result
from .sensor import TunedSensor as TunedSensor
from .stage import STAGES as STAGES
from .stage import Stage as Stage
from .stage import Step as Step
from .stage import Tile as Tile
from .stage import at as at
from .stage import inline as inline
from .stage import kernel as kernel
from .stage import real as real
from .taps import Tap as Tap

__all__ = [
    "STAGES",
    "Budget",
    "BudgetReport",
    "Context",
    "Decision",
    "Governor",
    "Latency",
    "ParameterTable",
    "Pipeline",
    "Result",
    "Stage",
    "Step",
    "Tap",
    "Tile",
    "Timekeeper",
    "TunedSensor",
    "at",
    "inline",
    "kernel",
    "real",
]
