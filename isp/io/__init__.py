"""Camera RAW files, DNG, sensor dumps and pictures."""
