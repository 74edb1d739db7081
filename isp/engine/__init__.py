"""What runs the stages' kernels. Only this package uses Numba's and LLVM's internals."""
