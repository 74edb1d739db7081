"""Firmware: exposure, white balance and focus, through the device interface."""

import lazy_loader

# The public names are listed in __init__.pyi and load on first use: the simulator imports
# isp.control.device, and should not pay for the firmware.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
