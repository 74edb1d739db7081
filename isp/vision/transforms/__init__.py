"""Fourier and wavelet transforms, and pyramids."""
