"""Scenes to photograph."""
