"""ROS's camera_info: the calibrator's YAML file, or the message as `topic echo` prints it."""

from typing import Any

from camtwin.importing._lens import Fields, calibrated_lens, imported_lens, model_named
from camtwin.importing._result import Entry, Imported
from isp.errors import InputError
from sensor_sim import Camera

KIND = "a ROS camera_info file"


def recognizes(document: dict[str, Any]) -> bool:
    """Tell whether the file has what ROS adds to OpenCV's values."""
    fields = Fields(document)
    is_file = fields.key("camera_name") and fields.key("projection_matrix", "distortion_model")
    return bool(
        is_file or (fields.key("distortion_model") and fields.key("P", "projection_matrix"))
    )


def read(document: dict[str, Any], name: str, base: Camera | None) -> Imported:
    """Read the lens. The rectification of a stereo pair is left out."""
    fields = Fields(document)
    matrix = fields.numbers("camera_matrix", "K", count=9)
    terms, size = fields.numbers("distortion_coefficients", "D"), fields.size()
    if matrix is None:
        raise InputError("it has no camera_matrix")
    if terms is None:
        raise InputError("it has no distortion_coefficients")
    if size is None:
        raise InputError("it has no image_width and image_height")
    # ROS itself takes a file without a model for plumb_bob.
    model = model_named(fields.text("distortion_model") or "plumb_bob")
    lens, known = calibrated_lens(matrix, terms, model, size)
    entries = [Entry("size", "measured", f"{size[0]}x{size[1]}"), *known, *fields.unused()]
    return imported_lens(KIND, lens, entries, name, base)
