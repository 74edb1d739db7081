"""Focus searches: each takes a `Probe` and returns the position of focus, or None for none."""

from collections.abc import Callable

from isp.settings.registry import Registry

SEARCHES: Registry[Callable[..., float | None]] = Registry(
    "focus search", package=__name__, group="camtwin.searches"
)
