"""Ranking algorithms over scenes, cameras, light and seeds."""

from camtwin.lab.evaluate._ranking import Standing
from camtwin.lab.evaluate._results import Results
from camtwin.lab.evaluate._run import evaluate
from camtwin.lab.evaluate._sweep import MAX_TRIALS, Sweep

__all__ = ["MAX_TRIALS", "Results", "Standing", "Sweep", "evaluate"]
