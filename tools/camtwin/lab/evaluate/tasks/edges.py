"""Edge detectors against known boundaries, on pictures as they are or after a simulated capture."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

import scenes
from camtwin.lab.captures import Case, Rig, shoot
from camtwin.lab.evaluate import _boundaries, _pictures
from camtwin.lab.evaluate._answers import checked_result
from camtwin.lab.evaluate._shapes import draw_shapes
from camtwin.lab.evaluate._task import (
    COMPUTE_TIME,
    LINED_UP,
    Curves,
    Entrant,
    Metric,
    Record,
    Task,
    Trial,
    timed,
)
from isp.color import srgb_decode, unit_float
from isp.errors import InputError, SettingError
from isp.io import read_picture
from isp.pipeline import Result
from isp.settings.plugins import is_plugin
from isp.settings.registry import parameter_model
from isp.settings.specs import parse_spec
from isp.vision import OPERATIONS, Outcome

# Closer together at the low end, where the step heights of real edges lie.
THRESHOLDS = np.linspace(0.1, 0.97, 22) ** 2
# An unscaled gradient stays below this, and is scaled to fit. A strength up to 255 does not.
_STRONGEST = 20
_SWEPT_OPTIONS = ("threshold", "high")
_SHAPES = re.compile(r"shapes[_-]?(\d{1,9})", re.IGNORECASE)


def _truth_file(picture: Path) -> Path:
    """Find the ground truth beside a picture, or in a groundTruth folder like BSDS500's."""
    folder = picture.parent
    places = (folder, folder.parent, folder.parent.parent)
    folders = [place / "groundTruth" for place in places[:2]]
    folders.append(places[2] / "groundTruth" / folder.name)
    candidates = [folder / f"{picture.stem}.mat"]
    candidates += [place / (picture.stem + kind) for place in folders for kind in (".mat", ".png")]
    return next((file for file in candidates if file.is_file()), candidates[3])


def _scene_files(rig: Rig, scene: str) -> list[Path]:
    if file := rig.picture_file(scene):
        return [file, _truth_file(file.parent.resolve() / file.name)]
    if not _SHAPES.fullmatch(scene):
        raise SettingError(
            f"'{scene}' is no folder or picture, and has no known boundaries; "
            "the built-in scenes for edges are shapes_1, shapes_2 and so on"
        )
    return []


def _picture_and_truths(rig: Rig, scene: str) -> tuple[np.ndarray, list[np.ndarray]]:
    if match := _SHAPES.fullmatch(scene):
        picture, truth = draw_shapes(int(match[1]))
        return picture, [truth]
    file, truth_file = _scene_files(rig, scene)
    if not truth_file.exists():
        raise InputError(f"{scene}: no ground truth; expected {truth_file} or a PNG of that name")
    picture, truths = unit_float(read_picture(file)), _boundaries.read_boundaries(truth_file)
    if any(truth.shape != picture.shape[:2] for truth in truths):
        raise InputError(f"{truth_file}: the boundaries do not have the size of {scene}")
    return np.atleast_3d(picture) * np.ones(3, np.float32), truths


def _captured(rig: Rig, case: Case, entrant: Entrant, picture: np.ndarray) -> Result:
    """Photograph a picture pixel for pixel, and develop it."""
    light = {"lux": case.lux, "illuminant": case.illuminant}
    settings = {key: value for key, value in light.items() if value is not None}
    scene = scenes.from_picture(srgb_decode(picture)).updated({**rig.scene_settings, **settings})
    camera = rig.camera(case.camera, picture.shape).switched("breathing", False)
    # The sweep compares a tuning's sensor with the camera, whatever the picture's size.
    pipeline = rig.pipeline().updated(entrant.variation).with_sensor(None)
    result = pipeline.process(shoot(camera, scene, case.seed).frame, dtype="float32")
    if result.image.shape != picture.shape:
        raise SettingError("the camera or the pipeline changes the size, so no boundary would fit")
    return result


def _edge_maps(entrant: Entrant, image: np.ndarray) -> tuple[Iterator[np.ndarray], float]:
    """Return a mask for each threshold, and the seconds of one detection."""
    name, options = parse_spec(entrant.algorithm)
    known = parameter_model(OPERATIONS.get(name)).model_fields
    is_fixed = options.keys() & {*_SWEPT_OPTIONS, "low"}
    swept = None if is_fixed else next((key for key in _SWEPT_OPTIONS if key in known), None)

    def detect(threshold: float) -> np.ndarray:
        result = OPERATIONS.create(name, options | ({swept: threshold} if swept else {}))(
            image.copy()
        )
        result = result.data if isinstance(result, Outcome) else result
        strength = np.abs(checked_result(result, image.shape[:2], entrant.label))
        # A mask of 0 and 1 is not a faint 8-bit picture.
        is_mask = np.asarray(result).dtype.kind == "u" and np.max(result) == 1
        return np.sign(strength) if is_mask else strength

    strength, seconds = timed(entrant.algorithm, partial(detect, THRESHOLDS[len(THRESHOLDS) // 3]))
    if swept:
        return (detect(threshold) > 0 for threshold in THRESHOLDS), seconds
    if is_plugin(name) and strength.any() and not THRESHOLDS[0] / 10 < strength.max() < _STRONGEST:
        raise InputError(f"{entrant.label} returned the wrong scale: a strength runs from 0 to 1")
    strength = strength / max(float(strength.max()), 1.0)
    if not np.isin(strength, (0, 1)).all():
        strength = _ridges(strength)
    return (strength >= threshold for threshold in THRESHOLDS), seconds


def _ridges(strength: np.ndarray) -> np.ndarray:
    """Keep a response only where it peaks in the direction in which it curves most."""
    down, mixed, across = (
        ndimage.gaussian_filter(strength, 1.5, order=order) for order in ((2, 0), (1, 1), (0, 2))
    )
    angle = np.arctan2(-2 * mixed, across - down) / 2
    places, step = np.indices(strength.shape), np.stack([np.cos(angle), np.sin(angle)])
    sides = [
        ndimage.map_coordinates(strength, places + sign * step, order=1, mode="nearest")
        for sign in (-1, 1)
    ]
    return np.where(strength * 1.01 >= np.maximum(*sides), strength, 0)


def _trial(rig: Rig, case: Case, entrant: Entrant) -> Trial:
    image, truths = _picture_and_truths(rig, case.scene)
    notes: tuple[str, ...] = ()
    if case.camera is not None:
        result = _captured(rig, case, entrant, image)
        image, notes = result.image, result.notes
    maps, seconds = _edge_maps(entrant, image)
    counts: list[list[int]] = []
    best, best_map, before = 0, None, None
    for index, edges in enumerate(maps):
        is_same = before is not None and np.array_equal(edges, before)
        counts.append(counts[-1] if is_same else _boundaries.count_matches(edges, truths))
        if int(_boundaries.f_measures(np.array(counts)).argmax()) == index:
            best, best_map = index, edges
        before = edges
    recall, precision = _boundaries.recall_and_precision(np.array(counts[best]))
    scores = {
        "f_measure": _boundaries.best_f_measure(np.array(counts)),
        "precision": precision[0],
        "recall": recall[0],
        "threshold": THRESHOLDS[best],
        **_pictures.time_score(seconds, image),
        "counts": counts,
        "best_counts": counts[best],
    }
    drawn = (best_map, np.any(truths, axis=0))
    return Trial(scores, lambda: (_drawn(image, drawn[0]), _drawn(image, drawn[1])), notes=notes)


def _drawn(image: np.ndarray, edges: np.ndarray | None) -> np.ndarray:
    return np.where(np.atleast_3d(edges), np.float32([1, 1, 0.6]), 0.6 * image)  # type: ignore[arg-type]


def _check(rig: Rig, entrant: Entrant) -> None:
    name, options = parse_spec(entrant.algorithm)
    known = parameter_model(OPERATIONS.get(name)).model_fields
    needed = {key: 0.1 for key in _SWEPT_OPTIONS if key in known and known[key].is_required()}
    OPERATIONS.create(name, needed | options)
    rig.pipeline().updated(entrant.variation)


def _precision_against_recall(records: Sequence[Record]) -> tuple[np.ndarray, np.ndarray]:
    counts = np.sum([record["counts"] for record in records], axis=0)
    # A handful of detections says nothing about precision.
    return _boundaries.recall_and_precision(counts[counts[:, 0] >= 0.01 * counts[:, 1]])


def _pooled(key: str, source: str, pool: Callable[[np.ndarray], float]) -> Metric:
    return Metric(
        key, key.upper(), higher_is_better=True, digits=3, highest=1, source=source, pool=pool
    )


TASK = Task(
    title="Edge detection",
    method=(
        f"Each detector runs at {len(THRESHOLDS)} thresholds. Its edges are thinned and matched "
        "one to one with each drawing of the true boundaries, within "
        f"{_boundaries.TOLERANCE:.2%} of the diagonal, as in the Berkeley benchmark. ODS is the "
        "F-measure at the best threshold for all scenes, OIS at the best for each, and AP the area "
        "under the precision-recall curve. With a camera, the picture is first photographed and "
        "developed. Pictures show each detector at its best threshold for that scene."
    ),
    metrics=(
        _pooled("ods", "counts", _boundaries.best_f_measure),
        _pooled("ois", "best_counts", _boundaries.best_f_measure),
        _pooled("ap", "counts", _boundaries.average_precision),
    ),
    time=COMPUTE_TIME,
    check=_check,
    trial=_trial,
    overrides=LINED_UP | {"camera.lens.breathing": "a picture is shot pixel for pixel"},
    algorithms=lambda: (
        *("canny", "canny:sigma=2", "canny_multiscale", "log_edges"),
        *("roberts", "sobel", "multispectral_edges:sigma=2"),
    ),
    scenes=tuple(f"shapes_{number}" for number in range(1, 11)),
    cameras=("phone",),
    width=None,
    camera_is_optional=True,
    develops=True,
    curves=Curves("Precision against recall", "Recall", "Precision", _precision_against_recall),
    scene_files=_scene_files,
)
