"""Small convolutional networks, run in our own kernels."""
