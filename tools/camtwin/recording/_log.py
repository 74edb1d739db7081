"""The log of a recording: CSV with a row for every captured frame."""

import csv
from collections.abc import Mapping
from typing import Any, TextIO

import numpy as np

from isp.errors import InputError
from isp.files import PathLike, check_format, check_input

FORMAT = 1
_TEXT_COLUMNS = ("focus_state", "missed", "given_up", "event")


class LogWriter:
    """Writes rows as they come. The first one sets the columns."""

    def __init__(self, file: TextIO) -> None:
        self._file = file
        self._writer: csv.DictWriter[str] | None = None

    def write(self, row: Mapping[str, Any]) -> None:
        # The version is a column, because many readers of CSV know no comments.
        cells = {"format": FORMAT} | {name: _cell(value) for name, value in row.items()}
        if self._writer is None:
            self._writer = csv.DictWriter(self._file, list(cells), extrasaction="ignore")
            self._writer.writeheader()
        self._writer.writerow(cells)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # A spreadsheet would run it as a formula.
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    if isinstance(value, float | np.floating):
        return f"{value:.7g}"
    return int(value) if isinstance(value, bool | np.bool_) else value


def read_log(path: PathLike) -> dict[str, np.ndarray]:
    """Return a recording's log by column: floats with NaN for empty cells, or text.

    The log is a CSV file with a row for each capture, and these columns:

    - `format`: the log's version, 1.
    - `frame`, `seconds`: the place in the clip. `clock_seconds`: the camera's clock when the
      exposure began.
    - `exposure_seconds`, `gain`, `f_number`: what the frame had.
    - `exposure_error_stops`, `exposure_settled`: how much too bright it was, and whether that is at
      rest.
    - `focus_state`, `lens_position`, `lens_moving`, `sharpness`, and the simulator's
      `true_position`. Positions are dioptres.
    - `white_balance_r`, `_g`, `_b`: a gain for each of the sensor's colours.
    - `noise_share`: the share of the noise's variance that temporal denoising left.
    - `camera_ms` (sensor and firmware), `temporal_ms`, `isp_ms`, `encode_ms`, `stage_NAME_ms`.
    - `warm_up`, `missed`, `given_up`: whether kernels may have loaded, the missed deadlines, and
      the governor's settings.
    - `event`: the cues before this frame.
    """
    with check_input(path).open(encoding="utf-8-sig", errors="replace", newline="") as file:
        try:
            rows = (row for row in csv.reader(file) if any(row))
            names = next(rows, [])
            columns: dict[str, list[Any]] = {name: [] for name in names}
            for row in rows:
                if not columns["format"]:
                    check_format({"format": int(row[names.index("format")])}, str(path), FORMAT)
                for name, cell in zip(names, row, strict=True):
                    columns[name].append(cell if name in _TEXT_COLUMNS else float(cell or "nan"))
            del columns["format"]
        except InputError:
            raise
        except (KeyError, IndexError, ValueError, csv.Error):
            raise InputError(f"{path}: this is not a log as `camtwin record` writes it") from None
    return {name: np.array(cells) for name, cells in columns.items()}
