"""Lens and sensor simulation."""
