"""COCO label files, and their annotations as a simulated frame shows them."""

import json
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from camtwin.labels import LabelMover, area, bounds
from isp.errors import InputError
from isp.files import check_input

Record = dict[str, Any]

# A polygon gets a corner at least this often, in pixels, so that its sides can bend.
_LONGEST_SIDE = 8
_MOST_PIECES = 1024
# A box this close to its segmentation's is taken to be drawn around it.
_TIGHT_PIXELS = 1.5


class Coco:
    """A COCO file. `images` holds each image's record by its name, with its `annotations`."""

    def __init__(self, file: Path) -> None:
        self.file = file
        try:
            content = json.loads(check_input(file).read_bytes())
        except InputError:
            raise
        except (ValueError, RecursionError) as error:
            raise InputError(f"{file}: labels must be JSON: {error}") from None
        try:
            by_id = {image["id"]: image | {"annotations": []} for image in content["images"]}
            for annotation in content["annotations"]:
                if (number := annotation["image_id"]) not in by_id:
                    raise InputError(
                        f"{file}: an annotation is of image {number}, which is not listed"
                    )
                by_id[number]["annotations"].append(annotation)
            self.images = {str(one["file_name"]).replace("\\", "/"): one for one in by_id.values()}
        except KeyError as error:
            raise InputError(f"{file}: this is not a COCO file: {error} is missing") from None
        except TypeError:
            raise InputError(f"{file}: a COCO file has lists of images and annotations") from None
        self._rest = {key: value for key, value in content.items() if key != "annotations"}

    def image_of(self, picture: Path) -> Record | None:
        """Return the record whose name is the longest end of a picture's path."""
        parts = picture.parts
        names = (PurePath(*parts[start:]).as_posix() for start in range(len(parts)))
        return next((self.images[name] for name in names if name in self.images), None)

    def text_with(self, images: Sequence[Record]) -> str:
        """Return a file of the same categories for other images. All are numbered anew."""
        listed: list[Record] = []
        annotations: list[Record] = []
        for number, image in enumerate(images, 1):
            own = {key: value for key, value in image.items() if key != "annotations"}
            listed.append(own | {"id": number, "source_id": image["id"]})
            for annotation in image["annotations"]:
                ids = {"id": len(annotations) + 1, "image_id": number}
                annotations.append(annotation | ids | {"source_id": annotation.get("id")})
        return json.dumps(self._rest | {"images": listed, "annotations": annotations}) + "\n"


def moved_annotations(image: Record, mover: LabelMover) -> list[Record]:
    """Move an image's annotations. Those that leave the frame drop out."""
    rows, columns = mover.picture_shape
    stated = image.get("width", columns), image.get("height", rows)
    if stated != (columns, rows):
        raise InputError(
            f"its labels are for {stated[0]}x{stated[1]}, but the picture is {columns}x{rows}"
        )
    moved = []
    for annotation in image["annotations"]:
        try:
            moved.append(_moved(annotation, mover))
        except (InputError, KeyError, IndexError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"annotation {annotation.get('id')} is damaged: {error}") from None
    return [one for one in moved if one is not None]


def _moved(annotation: Record, mover: LabelMover) -> Record | None:
    moved = dict(annotation)
    before = after = covered = None
    if isinstance(shape := annotation.get("segmentation"), dict):
        if tuple(shape["size"]) != mover.picture_shape:
            raise ValueError(f"its mask has the size {shape['size']}")
        mask = decode_runs(shape)
        found = mover.mask(mask, mirrored=bool(mask[[0, -1]].any() or mask[:, [0, -1]].any()))
        moved["segmentation"] = encode_runs(found, as_text=isinstance(shape["counts"], str))
        before, after, covered = _mask_bounds(mask), _mask_bounds(found), float(found.sum())
    elif polygons := [np.array(one, np.float64).reshape(-1, 2) for one in shape or () if one]:
        outlines = mover.outlines(list(map(_subdivided, polygons)))
        bent = [part for parts in outlines for part in parts if area(part)]
        moved["segmentation"] = [polygon.round(2).ravel().tolist() for polygon in bent]
        before, after, covered = bounds(polygons), bounds(bent), sum(map(area, bent))
        if not bent and any(map(area, polygons)):
            return None
    if annotation.get("bbox"):
        left, top, width, height = annotation["bbox"]
        box = np.array([left, top, left + width, top + height])
        if after is None or np.abs(box - before).max() > _TIGHT_PIXELS:
            after = mover.boxes([box])[0]
        size = after[2:] - after[:2]
        if not size.all() and width * height:
            return None
        moved["bbox"] = np.concatenate([after[:2], size]).round(2).tolist()
        if covered is None and width * height:
            covered = annotation.get("area", width * height) * size.prod() / (width * height)
    if covered is not None:
        moved["area"] = round(float(covered), 2)
    if annotation.get("keypoints"):
        points = mover.keypoints(np.reshape(annotation["keypoints"], (-1, 3)))
        places = points[:, :2] + 0.5
        is_seen = ((places >= 0) & (places <= mover.frame_shape[::-1])).all(axis=1)
        points[~is_seen | (points[:, 2] == 0)] = 0
        moved["keypoints"] = [n for x, y, v in points.round(2).tolist() for n in (x, y, int(v))]
        moved["num_keypoints"] = int(np.count_nonzero(points[:, 2]))
    return moved


def _subdivided(polygon: np.ndarray) -> np.ndarray:
    def pieces(start: np.ndarray, end: np.ndarray) -> np.ndarray:
        count = min(int(np.hypot(*(end - start)) / _LONGEST_SIDE) + 1, _MOST_PIECES)
        return np.linspace(start, end, count, endpoint=False)

    return np.vstack([pieces(*side) for side in pairwise([*polygon, polygon[0]])])


def _mask_bounds(mask: np.ndarray) -> np.ndarray:
    points = np.argwhere(mask)[:, ::-1]
    return bounds([points, points + 1])


def decode_runs(runs: Mapping[str, Any]) -> np.ndarray:
    """Return the mask of COCO's run lengths, which go down the columns and start with a gap."""
    (rows, columns), counts = runs["size"], runs["counts"]
    if isinstance(counts, str):
        counts = list(_numbers(counts))
        for at in range(3, len(counts)):
            counts[at] += counts[at - 2]
    if sum(counts) != rows * columns or min(counts) < 0:
        raise ValueError(f"its run lengths do not add up to {columns}x{rows}")
    return np.repeat(np.arange(len(counts)) % 2 == 1, counts).reshape(columns, rows).T


def encode_runs(mask: np.ndarray, *, as_text: bool) -> Record:
    """Return a mask as run lengths, listed or in COCO's compressed text."""
    changes = np.flatnonzero(np.diff(mask.ravel("F"), prepend=False))
    counts = np.diff(changes, prepend=0, append=mask.size).tolist()
    if as_text:
        steps = (count - (counts[at - 2] if at > 2 else 0) for at, count in enumerate(counts))
        counts = "".join(map(_letters, steps))
    return {"size": list(mask.shape), "counts": counts}


# A signed number is written five bits to a letter, lowest first. A sixth bit says that more follow.
def _letters(number: int) -> str:
    length = (number if number >= 0 else ~number).bit_length() // 5 + 1
    groups = [number >> 5 * at & 31 | 32 * (at < length - 1) for at in range(length)]
    return "".join(chr(ord("0") + group) for group in groups)


def _numbers(text: str) -> Iterator[int]:
    number = bits = 0
    for letter in text:
        group = ord(letter) - ord("0")
        number, bits = number | (group & 31) << bits, bits + 5
        if group < 32:
            yield number - (number >> (bits - 1) << bits)
            number = bits = 0
