"""Downstream operations on a developed picture: enhancement, restoration, edges and segments.

Each operation is a function of an image and keyword options, registered by name in `OPERATIONS`.
All follow one rule:

- An image is (rows, columns) or (rows, columns, 3), of uint8, uint16 or float in 0..1. A bool
  array is a mask, and one of signed integers holds labels. The input is never changed.
- Brightness parameters are in 0..1 whatever the type, and positions are (row, column).
- A picture comes back in the type it came in, a response as float32, a mask as bool and labels as
  int32. Operations that find lines, circles or regions return an `Outcome`.
- Beyond its border the picture is mirrored.

Frequencies are cycles a pixel, and angles are degrees anticlockwise from the right. Integer results
are rounded and clipped; floats are not. A sharp step responds with its own height at any `sigma`,
so `canny` with `high=0.1` finds steps of 10 % of white.

Filters and region-based segmentation use every channel. Edges and thresholds use the luma (BT.709).
Histogram and illumination operations change the luma and keep hues. An operation on masks first
splits a picture by Otsu's method, and the Hough transforms first find its Canny edges. `convolve`
offers four other rules for the border, and thinning and its relatives see background there.
"""

import lazy_loader

# The public names are listed in __init__.pyi, and each loads on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
