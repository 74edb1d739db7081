"""Scoring pictures by how well a model, such as a detector or a barcode reader, does on them."""

from camtwin.lab.models._score import ModelScore, idle_width

__all__ = ["ModelScore", "idle_width"]
