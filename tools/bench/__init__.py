"""Benchmarks against peers, and the scripts that redraw the figures of the docs."""
