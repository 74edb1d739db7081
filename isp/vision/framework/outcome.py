"""What operations end in: an exact array, a picture of it, and perhaps lines or regions."""

import json
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

import isp
from isp.errors import OutputError
from isp.files import PathLike, atomic_path, write_file
from isp.vision.framework import display
from isp.vision.measure.properties import region_table

FEATURES_FORMAT = 1
_VIEWABLE = (".png", ".jpg", ".jpeg")
_EXACT = (".npy", ".tif", ".tiff")

Features = dict[str, list[dict[str, Any]]]


@dataclass(frozen=True, eq=False)
class Outcome:
    """The result of operations. Given to a further operation, it stands for its `data`."""

    data: np.ndarray
    """The exact array: a picture, a float32 response, a bool mask or int32 labels."""
    _features: Features | None = field(default=None, repr=False)
    scale: Literal["unit", "light", "magnitude", "signed"] = "unit"
    """How floats are shown: as 0..1, through the sRGB curve, or stretched from zero or mid-grey."""
    _backdrop: np.ndarray | None = field(default=None, repr=False)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.data, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        found = "".join(f", {len(items)} {kind}" for kind, items in (self._features or {}).items())
        return f"<Outcome {self.data.shape[1]}x{self.data.shape[0]} {self.data.dtype}{found}>"

    def _repr_html_(self) -> str:
        from isp.vision.framework import _outcome_display

        return _outcome_display.html(self)

    def _repr_png_(self) -> bytes:
        from isp import notebook

        return notebook.png(self.picture())

    @cached_property
    def features(self) -> Features | None:
        """JSON-ready lists under keys such as `lines`, `circles` and `regions`, or None."""
        if self._features is None and self._is_labels:
            return {"regions": region_table(self.data)}
        return self._features

    @property
    def _is_labels(self) -> bool:
        return self.data.dtype.kind == "i" and self.data.ndim == 2

    def over(self, image: np.ndarray) -> "Outcome":
        """Return this outcome with its features drawn over another image of the same size."""
        fits = image.shape[:2] == self.data.shape[:2] and image.shape[2:] in ((), (3,))
        return replace(self, _backdrop=image if fits and self._features is not None else None)

    def picture(self) -> np.ndarray:
        """Return uint8 grey or RGB for a person to see."""
        if self._features is None:
            return display.visible(self.data, self.scale)
        under = self.data if self._backdrop is None or self._is_labels else self._backdrop
        scale = "light" if self.scale == "light" else "unit"
        return display.drawn(display.visible(under, scale), self._features)

    @staticmethod
    def check_suffix(path: PathLike) -> str:
        """Return a path's suffix in lower case if `save` knows it."""
        suffix = Path(path).suffix.lower()
        if suffix not in (*_VIEWABLE, *_EXACT, ".json"):
            raise OutputError(
                f"{path}: cannot tell the format; end the name in .png or .jpg to see the result, "
                ".npy or .tif for its exact values, or .json for lines, circles and regions"
            )
        return suffix

    def save(self, path: PathLike, **options: Any) -> None:
        """Write the picture (PNG, JPEG), the exact data (NPY, TIFF) or the features (JSON).

        Options for a picture are those of `isp.io.write_picture`.
        """
        suffix = self.check_suffix(path)
        if suffix == ".json":
            write_file(path, json.dumps(self._document(path), allow_nan=False) + "\n")
        elif suffix in _VIEWABLE:
            deep = suffix == ".png" and self.data.dtype == np.uint16 and self._features is None
            isp.io.write_picture(path, self.data if deep else self.picture(), **options)
        else:
            with atomic_path(path) as temporary, temporary.open("wb") as stream:
                if suffix == ".npy":
                    np.save(stream, self.data)
                else:
                    import tifffile

                    photometric = "rgb" if self.data.ndim == 3 else "minisblack"
                    tifffile.imwrite(
                        stream, self.data, photometric=photometric, software="camtwin vision"
                    )

    def _document(self, path: PathLike) -> dict[str, Any]:
        if self.features is None:
            raise OutputError(
                f"{path}: this result has no lines, circles or regions to write as JSON; end with "
                "an operation such as regions or hough_lines, or save the array as .npy"
            )
        rows, columns = self.data.shape[:2]
        return {"format": FEATURES_FORMAT, "rows": rows, "columns": columns, **self.features}
