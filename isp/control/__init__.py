"""Firmware: exposure, white balance and focus, through the device interface."""
