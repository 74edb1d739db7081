"""Makers' own RAW formats, which LibRaw unpacks."""
