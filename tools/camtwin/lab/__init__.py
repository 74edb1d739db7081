"""Measuring, ranking, calibrating and tuning."""
