"""Photographs into a data set of simulated RAW frames, each with its ground truth."""

import json
from collections.abc import Sequence
from dataclasses import asdict, replace
from importlib.metadata import version
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from camtwin.lab.captures import Case, Lux, Rig, list_cases, list_scenes, shoot
from camtwin.lab.coco import Coco, Record, moved_annotations
from camtwin.lab.jobs import (
    Job,
    Progress,
    check_job_count,
    distinct_stems,
    forget_progress,
    no_progress,
    run_jobs,
)
from camtwin.lab.tables import to_csv
from camtwin.labels import LabelMover, keeping_distortion
from isp import InputError, Pipeline, io
from isp.color import srgb_encode
from isp.files import PathLike, check_outputs, write_file
from isp.settings.parameters import Parameters
from isp.settings.specs import parse_spec
from scenes import Scene, View
from scenes.sampling import remap
from scenes.spectra import to_srgb
from sensor_sim import DEFAULT_CAMERA

__all__ = ["DataSet", "write_dataset"]

FORMAT = 1
# Each item's files, by their folder.
_SUFFIXES = {"raw": ".dng", "clean": ".dng", "truth": ".png"}
# A labelled set also has pictures, since that is what tools for COCO files expect.
_DEVELOPED = {"images": ".png"}
_LABELS = "labels.json"
_FULL_SCALE = 65535


class DataSet(Parameters):
    """Scenes × cameras × light × seeds."""

    scenes: tuple[str | Path, ...] = Field(min_length=1)
    """Pictures, folders of pictures, and scene names."""
    cameras: tuple[str | Path, ...] = Field(default=(DEFAULT_CAMERA,), min_length=1)
    lux: tuple[Lux, ...] = ()
    illuminants: tuple[str, ...] = ()
    seeds: int = Field(default=1, ge=1)
    seed: int = Field(default=0, ge=0)
    width: int | None = Field(default=None, ge=16, le=16384)
    """The columns of a frame. Without it, a picture keeps its own size."""
    settings: dict[str, Any] = Field(default_factory=dict)
    """`camera.*` and `scene.*`."""
    labels: str | Path | None = None
    """A COCO file for the pictures. The lens then keeps its distortion, and the labels follow."""


def write_dataset(
    dataset: DataSet,
    folder: PathLike,
    *,
    workers: int | None = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> list[dict[str, Any]]:
    """Write raw/, clean/ and truth/, and list the items in dataset.json and dataset.csv.

    With labels, also write the developed images/ and their labels.json.
    Returns one record for each item, whose `error` is None unless it failed. The other arguments
    are those of `camtwin.lab.evaluate.evaluate`.
    """
    rig, names = Rig.make(dataset.settings, dataset.width), list_scenes(dataset.scenes)
    cameras = [str(camera) for camera in dataset.cameras]
    lights = (len(dataset.lux) or 1) * (len(dataset.illuminants) or 1)
    check_job_count(len(names) * len(cameras) * lights * dataset.seeds, "frames")
    light = (dataset.lux, dataset.illuminants)
    cases = list_cases(rig, names, cameras, *light, dataset.seeds, dataset.seed)
    sources = {name: rig.scene_files(name) for name in names}
    base = Path(folder).absolute()
    coco = None if dataset.labels is None else Coco(Path(dataset.labels))
    labels = {name: _labels(coco, rig, name) if coco else None for name in names}
    suffixes = _SUFFIXES | (_DEVELOPED if coco else {})
    jobs, records = [], []
    for case, stem in zip(cases, _stems(rig, cases), strict=True):
        files = {part: f"{part}/{stem}{suffix}" for part, suffix in suffixes.items()}
        outputs = tuple(base / file for file in files.values())
        inputs = (*sources[case.scene], *rig.camera_files(case.camera))
        jobs.append(Job(stem, (rig, case, labels[case.scene], *outputs), inputs, outputs))
        records.append({"name": stem, **files, **asdict(case)})
    lists = (base / "dataset.json", base / "dataset.csv")
    everything = [*lists, *(file for job in jobs for file in job.outputs)]
    everything += [base / _LABELS] if coco else []
    check_outputs(everything, {dataset.labels, *(file for job in jobs for file in job.inputs)})

    where = {"folder": folder, "workers": workers, "scheduler": scheduler}
    with progress("Shooting", len(jobs)) as show:
        outcomes = run_jobs(_write_item, jobs, **where, keep_progress=True, on_outcome=show)  # type: ignore[arg-type]
    images = []
    for record, outcome in zip(records, outcomes, strict=True):
        record.update(outcome.value or dict.fromkeys(suffixes), error=outcome.error)
        if (annotations := record.pop("annotations", None)) is not None:
            size = {"width": record["columns"], "height": record["rows"]}
            own = {"file_name": record["images"], **size}
            images.append({**(labels[record["scene"]] or {}), **own, "annotations": annotations})
    if coco:
        write_file(base / _LABELS, coco.text_with(images))
    description = {
        "format": FORMAT,
        "camtwin": version("camtwin"),
        "dataset": dataset.model_dump(mode="json"),
        "cameras": {name: replace(rig, width=None).camera(name).to_toml() for name in cameras},
        "items": records,
    }
    write_file(lists[0], json.dumps(description, indent=2) + "\n")
    write_file(lists[1], to_csv(records))
    if not any(outcome.error for outcome in outcomes):
        forget_progress(folder)
    return records


def _stems(rig: Rig, cases: Sequence[Case]) -> list[str]:
    """Name each case after its scene, with a number if a scene is shot more than once."""
    groups = [(scene, len(list(own))) for scene, own in groupby(cases, lambda case: case.scene)]
    files = [
        rig.picture_file(scene) or Path(parse_spec(scene)[0].rpartition(":")[2] + ".scene")
        for scene, _ in groups
    ]
    return [
        f"{stem}_{number:0{len(str(count))}}" if count > 1 else stem
        for stem, (_, count) in zip(distinct_stems(files), groups, strict=True)
        for number in range(1, count + 1)
    ]


def _labels(coco: Coco, rig: Rig, scene: str) -> Record:
    file = rig.picture_file(scene)
    if file is None or (image := coco.image_of(file)) is None:
        raise InputError(f"{coco.file}: it lists no image for {scene}")
    return image


def _write_item(
    rig: Rig, case: Case, labels: Record | None, raw: Path, clean: Path, truth: Path, *images: Path
) -> dict[str, Any]:
    scene, shape = rig.scene(case), None
    if file := rig.picture_file(case.scene):
        rows, columns = _picture_shape(file)
        width = rig.width or columns
        shape = (max(round(rows * width / columns), 2), width)
    # Without breathing, the truth is the photograph pixel for pixel.
    camera = rig.camera(case.camera, shape).switched("breathing", False)
    capture = shoot(camera, scene, case.seed, distorted=labels is not None)
    if labels is None:
        sharp, moved = capture.truth.image, {}
    else:
        capture = replace(capture, frame=keeping_distortion(capture.frame))
        mover = LabelMover(capture.truth, (rows, columns), capture.frame.shape)
        sharp, moved = _bent_truth(scene, mover), {"annotations": moved_annotations(labels, mover)}
    frame, ideal = capture.frame, capture.without_noise()
    counts = ideal.counts * _FULL_SCALE
    if frame.linearization is None:
        # An HDR sensor's shadows lie below one step of 16 bits, so its values stay floats.
        counts = np.rint(counts).astype(np.uint16)
    io.write_dng(raw, frame)
    io.write_dng(clean, ideal.replace(counts=counts, white_level=_FULL_SCALE, noise=None))
    picture = srgb_encode(np.clip(sharp * 2 ** (frame.baseline_stops or 0), 0, 1))
    io.write_picture(truth, np.rint(picture * _FULL_SCALE).astype(np.uint16))
    for image in images:
        io.write_picture(image, Pipeline.preset("realtime").process(frame).image)
    exposure = frame.exposure
    assert exposure is not None
    return {
        "lux": scene.lux,
        "illuminant": scene.illuminant,
        "rows": frame.shape[0],
        "columns": frame.shape[1],
        "cfa": frame.cfa.name,
        "exposure_seconds": exposure.seconds,
        "gain": exposure.gain,
        "f_number": exposure.f_number,
        "white_balance": frame.white_balance,
        **moved,
    }


def _bent_truth(scene: Scene, mover: LabelMover) -> np.ndarray:
    """Return the sharp picture with the frame's geometry, which `truth.image` does not have."""
    layer, origins = scene.layers[0], mover.origins
    planes = layer.paint(View(*mover.picture_shape), to_srgb(layer.reflectances))
    bent = np.stack([remap(plane, *np.nan_to_num(origins)) for plane in planes], axis=-1)
    bent[np.isnan(origins[0])] = 0
    return bent * np.float32(mover.truth.white_level)


def _picture_shape(file: Path) -> tuple[int, ...]:
    is_array = file.suffix.lower() == ".npy"
    return (np.load(file, mmap_mode="r") if is_array else io.read_picture(file)).shape[:2]
