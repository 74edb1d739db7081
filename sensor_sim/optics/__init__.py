"""From a scene to the light on each pixel."""
