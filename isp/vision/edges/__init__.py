"""Edges, lines and circles."""
