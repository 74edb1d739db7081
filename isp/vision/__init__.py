"""Downstream operations on a developed picture."""
