"""Processor instructions that Numba does not reach, written in LLVM."""
