"""DNG, read and written by ourselves."""
