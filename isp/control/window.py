"""A part of the frame to focus on, meter or take as neutral."""

from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, BeforeValidator

from isp.errors import SettingError
from isp.metadata import Box


class Window(NamedTuple):
    """A rectangle in fractions of the frame's width and height. The default is the middle third."""

    x: float = 1 / 3
    y: float = 1 / 3
    width: float = 1 / 3
    height: float = 1 / 3

    @classmethod
    def around(cls, x: float, y: float, size: float = 0.2) -> "Window":
        """Return the window centred on a point, moved inside the frame where it would stick out."""
        left, top = (min(max(middle - size / 2, 0.0), 1 - size) for middle in (x, y))
        return cls(left, top, size, size).checked()

    def checked(self) -> "Window":
        """Return the window itself if it has an area and lies inside the frame."""
        spans = ((self.x, self.width), (self.y, self.height))
        if not all(start >= 0 and size > 0 and start + size <= 1 + 1e-6 for start, size in spans):
            raise SettingError(
                f"the window {','.join(f'{value:g}' for value in self)} does not lie inside the "
                "frame: give x, y, width and height as fractions from 0 to 1"
            )
        return self

    def box(self, shape: tuple[int, ...], least: int = 1) -> Box:
        """Return the pixels that it covers, grown to `least` each way if the frame allows."""
        top, rows = _span(self.y, self.height, shape[0], least)
        left, columns = _span(self.x, self.width, shape[1], least)
        return Box(top, left, rows, columns)


def _span(start: float, size: float, length: int, least: int) -> tuple[int, int]:
    first, end = int(start * length + 1e-6), int((start + size) * length + 1e-6)
    count = min(max(end - first, least), length)
    return min(max((first + end - count) // 2, 0), length - count), count


def _split_text(value: Any) -> Any:
    return value.split(",") if isinstance(value, str) else value


CheckedWindow = Annotated[Window, BeforeValidator(_split_text), AfterValidator(Window.checked)]
