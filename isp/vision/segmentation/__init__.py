"""Cutting a picture into regions."""
