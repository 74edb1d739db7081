"""Time budgets, and the governor that keeps a stream of frames inside one."""

from isp.pipeline.budget.deadlines import TOTAL, Budget, Latency, Timekeeper

__all__ = ["TOTAL", "Budget", "Latency", "Timekeeper"]
