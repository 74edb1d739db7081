"""Smoothing, diffusion and sharpening."""
