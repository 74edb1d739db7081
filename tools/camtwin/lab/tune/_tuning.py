"""What to tune, for what, and on which scenes."""

from pathlib import Path
from typing import Any

from pydantic import Field

from camtwin.lab.captures import Lux, list_scenes
from camtwin.lab.models import barcodes
from isp.errors import SettingError
from isp.settings.parameters import Parameters, normal_key

# No picture is in both, not even as a part of an arranged scene.
_TUNING_SCENES = ("motorcycle", "cat", "rocket", "dead_leaves")
_TEST_SCENES = ("astronaut", "coffee", "text", "brick", "grass", "color_checker")


class Tuning(Parameters):
    """A search for better settings of a preset or a pipeline file."""

    parameters: tuple[str, ...] = ()
    """`stage.key`, `stage.key=LOW:HIGH` or `stage.key=A,B,C`. Default: noise and sharpening."""
    metric: str = "psnr"
    """psnr, ssim, delta_e, or `file.py:name` of (image, truth) where more is better.

    With a model: accuracy, which is then the default, map, or `file.py:name` of
    (prediction, label) or of (predictions, labels).
    """
    preset: str | None = None
    config: Path | None = None
    settings: dict[str, Any] = Field(default_factory=dict)
    """`camera.*`, `scene.*`, `firmware.exposure.*`, and fixed `stage.key` changes to start from."""
    scenes: tuple[str | Path, ...] = ()
    """Names, pictures and folders. Without `test_scenes`, every third is held out."""
    test_scenes: tuple[str | Path, ...] = ()
    cameras: tuple[str | Path, ...] = Field(default=("phone",), min_length=1)
    lux: tuple[Lux, ...] = Field(default=(5.0,), min_length=1)
    illuminants: tuple[str, ...] = ()
    seeds: int = Field(default=1, ge=1)
    seed: int = Field(default=0, ge=0)
    width: int = Field(default=384, ge=64, le=16384)
    evaluations: int = Field(default=150, ge=2, le=100_000)
    """The most settings to try."""
    seconds: float | None = Field(default=None, gt=0)
    """Stop searching after this long, and keep the best so far."""
    budget_ms: float | None = Field(default=None, gt=0)
    """The longest that the tuned pipeline may take for a 1920×1080 frame on this machine."""
    model: str | None = None
    """Tune for how well `barcodes`, or `file.py:name` of an 8-bit RGB picture, does."""
    labels: Path | None = None
    """A COCO file, or JSON with a label for each picture's name."""

    def with_defaults(self) -> "Tuning":
        """Fill in what a model changes about the defaults."""
        if self.model is None:
            if self.labels or normal_key(self.metric) in ("accuracy", "map"):
                raise SettingError("labels, accuracy and map go with a model; give --model")
            return self
        defaults: dict[str, Any] = {"metric": "accuracy"}
        if self.labels and not self.scenes:
            raise SettingError(f"name the pictures, or their folder, that {self.labels} labels")
        if not self.labels:
            defaults |= {"lux": barcodes.LUX, "width": barcodes.WIDTH}
        if not self.scenes:
            defaults |= {"scenes": barcodes.TUNING_SCENES, "test_scenes": barcodes.TEST_SCENES}
        given = {key for key in self.model_fields_set if getattr(self, key)}
        return self.updated({key: value for key, value in defaults.items() if key not in given})

    def split_scenes(self) -> tuple[list[str], list[str]]:
        """Return the scenes to tune on, and those to test on."""
        tuning, test = list_scenes(self.scenes), list_scenes(self.test_scenes)
        if not tuning:
            tuning = [name for name in _TUNING_SCENES if name not in test] or list(_TEST_SCENES)
            test = test or list(_TEST_SCENES)
        if not test:
            if len(tuning) < 2:
                raise SettingError("one scene leaves none to test on; give more, or --test scenes")
            test = tuning[1::3]
            tuning = [name for index, name in enumerate(tuning) if index % 3 != 1]
        if len(list_scenes([*tuning, *test])) < len(tuning) + len(test):
            raise SettingError("a test scene is also tuned on, so its gain would prove nothing")
        return tuning, test
