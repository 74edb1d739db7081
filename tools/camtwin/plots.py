"""Which files a plot can be saved as. This imports no plotting library, so it is checked first."""

from collections.abc import Iterable
from pathlib import Path

from isp.errors import SettingError
from isp.files import PathLike, check_outputs

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")


def plot_format(path: PathLike) -> str:
    """Return the format that a plot's name asks for, or refuse it."""
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in _FORMATS:
        raise SettingError(f"{path}: a plot's name must end in .{', .'.join(_FORMATS)}")
    return suffix


def check_plot(path: PathLike | None, inputs: Iterable[PathLike | None]) -> None:
    """Refuse a plot that cannot be saved under this name, or that would replace an input."""
    if path is not None:
        plot_format(path)
        check_outputs([path], inputs)
