"""Sensor dumps: counts that come without a description of their own."""
