"""From the light on each pixel to counts."""
