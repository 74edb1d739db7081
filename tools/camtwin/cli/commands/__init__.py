"""One module a command, each with `register(app)`.

All are imported for `--help`, so they import NumPy and the library inside their functions.
"""
