"""The kernels that the executor itself runs, and those that several stages share."""
