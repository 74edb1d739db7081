"""Demosaicing: the stage, and one file for each family of methods."""
