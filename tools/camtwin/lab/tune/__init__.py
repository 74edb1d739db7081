"""Searching a pipeline's parameters for a metric on simulated ground truth."""

from camtwin.lab.tune._run import Gain, Tuned, tune
from camtwin.lab.tune._tuning import Tuning

__all__ = ["Gain", "Tuned", "Tuning", "tune"]
