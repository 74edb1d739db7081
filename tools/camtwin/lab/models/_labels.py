"""Reading labels, and finding a picture's."""

import json
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path, PurePath
from typing import Any

from isp.errors import InputError
from isp.files import check_input

_COCO_KEYS = ("images", "annotations")


def label_of(scene: str, file: Path) -> Any:
    """Return the label whose name is the longest end of a scene's path, or the scene's name."""
    labels = _read(file, check_input(file).stat().st_mtime_ns)
    parts = PurePath(scene).parts
    for name in (scene, *("/".join(parts[start:]) for start in range(len(parts)))):
        if name in labels:
            return labels[name]
    raise InputError(f"{file}: no label for {scene}; its names are like '{next(iter(labels))}'")


@lru_cache(maxsize=2)
def _read(file: Path, _: int) -> Mapping[str, Any]:
    try:
        content = json.loads(file.read_bytes())
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file}: labels must be JSON: {error}") from None
    if isinstance(content, dict) and all(isinstance(content.get(key), list) for key in _COCO_KEYS):
        content = _from_coco(content, file)
    if not isinstance(content, dict) or not content:
        raise InputError(f'{file}: labels must be a COCO file, or like {{"picture.png": LABEL}}')
    return {name.replace("\\", "/"): label for name, label in content.items()}


def _from_coco(content: dict[str, Any], file: Path) -> dict[str, list[Any]]:
    """Give each picture the list of its annotations."""
    try:
        names = {image["id"]: str(image["file_name"]) for image in content["images"]}
        labels: dict[str, list[Any]] = {name: [] for name in names.values()}
        for annotation in content["annotations"]:
            if (number := annotation["image_id"]) not in names:
                raise InputError(f"{file}: an annotation is of image {number}, which is not listed")
            labels[names[number]].append(annotation)
    except KeyError as error:
        raise InputError(f"{file}: a COCO image or annotation lacks {error}") from None
    except TypeError:
        raise InputError(f"{file}: COCO images and annotations must be objects") from None
    return labels
