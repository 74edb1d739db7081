"""From a real camera's shots to an ISP tuning and a simulated twin."""

import io
import json
import os
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from camtwin.idle_settings import no_effect
from camtwin.lab import measure
from camtwin.lab.calibrate import _color, _sensor, _tables, _twin
from camtwin.lab.calibrate._darks import Darks, fit_darks
from camtwin.lab.calibrate._findings import Findings, Value, rounded
from camtwin.lab.calibrate._flats import fit_flats, joined
from camtwin.lab.calibrate._lights import record_lights
from camtwin.lab.calibrate._shots import Session, Shots, listed
from camtwin.lab.measure._descriptor import read_descriptor
from camtwin.lab.measure._levels import patch_levels
from camtwin.lab.measure._linear import Linear
from camtwin.lab.measure._reference import Edition
from isp.errors import InputError, SettingError
from isp.files import PathLike, check_outputs, write_file
from isp.io import DumpLayout
from isp.pipeline import Pipeline, TunedSensor
from isp.pipeline.pipeline import PipelineLike
from isp.settings.paths import located
from scenes.spectra import parse_illuminant
from sensor_sim import Camera
from sensor_sim.camera import CameraLike

FORMAT = 1
_TITLES = {"measured": "Measured", "file": "From the files", "assumed": "Assumed"}


@dataclass(frozen=True, eq=False)
class Calibration:
    """A camera's twin and tuning, and where each of their values came from."""

    camera: Camera
    """The twin. Its gain of 1 is the gain of the shots. Lights alone tell nothing of it."""
    values: dict[str, Value]
    shading: np.ndarray | None
    """(points down, points across, colours) gains from corner to corner, if flats gave them."""
    notes: tuple[str, ...]
    _tuning: Pipeline = field(repr=False)
    _side_files: dict[str, str | bytes | np.ndarray] = field(repr=False)
    _inputs: tuple[Path, ...] = field(repr=False)
    _has_twin: bool = field(default=True, repr=False)

    def __repr__(self) -> str:
        count = sum(value.source == "measured" for value in self.values.values())
        return f"<Calibration {self.camera.name}, {count} of {len(self.values)} values measured>"

    def _repr_html_(self) -> str:
        from isp import notebook

        rows = [
            (name, item.value, f"{title}: {item.how}")
            for source, title in _TITLES.items()
            for name, item in self.values.items()
            if item.source == source
        ]
        return notebook.html(f"Calibration: {self.camera.name}", rows=rows, notes=self.notes)

    def save(self, folder: PathLike, *, spare: Iterable[PathLike] = ()) -> list[Path]:
        """Write camera.toml, tuning.toml, their side files and report.json; return the paths.

        Neither a shot nor any file in `spare` is overwritten. Lights alone give no camera.toml.
        """
        values = {name: asdict(value) for name, value in self.values.items()}
        report = {"format": FORMAT, "values": values, "notes": self.notes}
        contents = self._side_files | {
            "camera.toml": self._sources() + self.camera.to_toml(folder),
            "tuning.toml": self._tuning.to_toml(),
            "report.json": json.dumps(report, indent=2, ensure_ascii=False) + "\n",
        }
        if not self._has_twin:
            del contents["camera.toml"]
        paths = [Path(folder, name) for name in contents]
        check_outputs(paths, [*self._inputs, *spare])
        for path, content in zip(paths, contents.values(), strict=True):
            if isinstance(content, np.ndarray):
                np.save(buffer := io.BytesIO(), content)
            write_file(path, buffer.getvalue() if isinstance(content, np.ndarray) else content)
        return paths

    def _sources(self) -> str:
        text = ""
        for source, title in _TITLES.items():
            names = [name for name, value in self.values.items() if value.source == source]
            lines = textwrap.wrap(f"{title}: {', '.join(names) or 'nothing'}.", 96)
            text += "".join(f"# {line}\n" for line in lines)
        return text


def calibrate(
    *,
    darks: Shots = (),
    flats: Shots = (),
    chart: Shots | None = None,
    emva: PathLike | None = None,
    corners: ArrayLike | None = None,
    edition: Edition = "classic",
    illuminant: str | float | Sequence[str | float] | None = None,
    base: CameraLike | None = None,
    pipeline: PipelineLike | None = None,
    dump: DumpLayout | None = None,
    name: str = "twin",
    settings: Mapping[str, Any] | None = None,
    lights: PathLike | None = None,
    sensitivities: PathLike | None = None,
) -> Calibration:
    """Fit a camera to any of its dark frames, flat fields, a chart, an EMVA set and lit scenes.

    Everything is fitted to the counts; a file's noise profile, gain maps and matrices are not used.

    - Gain is the slope of temporal variance against signal below 70 % of saturation, from the
      differences of flat pairs. Without pairs it is fitted more roughly, to single flats or to the
      chart's patches.
    - Read noise comes from differences of darks, less quantisation. Darks that clip at zero are
      fitted by their upper tail. In electrons, it counts as measured only if the gain was.
    - Shading is a smooth surface for each colour, which ignores dust. The twin gets the nearest
      round vignetting and colour shading, and `twin_shading_error` says how near that is.
    - The matrix keeps grey neutral, and minimises ΔE2000 on the unclipped patches.
      `delta_e_held_out` scores each patch with a matrix fitted to the others, and
      `delta_e_file_matrix` scores the file's own matrix.
    - The twin's filters are typical curves, bent smoothly until they see every chart as the camera
      did. Measured sensitivities take their place, and without a chart also give the white-balance
      curve and the matrices from 2300 to 9000 K.
    - Flats under several lights are told apart by their colour. Their temperature comes from the
      name of the file or folder, or else from the white-balance curve.
    - Gains are told apart by ISO. One gain must have both darks and flats, and the lowest such is
      the twin's gain of 1.
    - `light_error_degrees` is the learned white balance's mean error when every third scene is held
      out in turn. Near-copies of a scene make it too low. `light_error_default_degrees` is that of
      the untrained `default`. The tuning uses the model in place of a chart's fixed gains.

    Parameters
    ----------
    darks, flats
        RAW frames, files or folders, at any gains and lights. Equal flats form pairs.
    chart, corners, edition
        RAW shots of a ColorChecker under any lights, with the options of `measure.color_error`.
    emva
        An EMVA 1288 descriptor. It adds quantum efficiency; darks and flats override its figures.
    illuminant
        Each chart's light, by name or in kelvin. Without it, it is read from a file name such as
        chart_3000k.dng, or guessed from the greys.
    base, pipeline
        The camera that supplies what was not measured, and the pipeline to tune ("photo").
    dump
        The layout of headerless files.
    settings
        Changes to the tuning's stages, which also replace measured values.
    lights
        A folder of scenes with lights.csv, on which the `learned` white balance is trained.
    sensitivities
        A JSON or CSV file of measured spectral sensitivities.
    """
    shots = [listed(darks), listed(flats), listed(() if chart is None else chart)]
    # The tuning is saved in another folder, from which its relative paths will start.
    start = Pipeline.of(pipeline or "photo").with_absolute_paths()
    own = {key: located(value, Path.cwd()) for key, value in (settings or {}).items()}
    found, session = Findings(), Session(dump)
    if isinstance(pipeline, str | os.PathLike) and Path(pipeline).is_file():
        session.files.append(Path(pipeline))
    if not any(shots) and emva is None and sensitivities is None:
        if lights is None:
            raise SettingError(
                "nothing to calibrate from: give darks, flats, a chart, an EMVA set or lights"
            )
        if base is not None:
            raise SettingError("lights alone make no twin, so a camera to start from has no use")
        inputs = (*session.files, *record_lights(found, lights, dump))
        camera, tuning = Camera().updated({"name": name}), _with_tuning(found, start).updated(own)
        notes, files = tuple(found.notes), found.side_files
        return Calibration(
            camera, found.values, None, notes, tuning, files, inputs, _has_twin=False
        )
    named = [] if illuminant is None else np.atleast_1d(illuminant).tolist()
    chart_lights = [parse_illuminant(light) for light in named]
    if len(chart_lights) not in (0, 1, len(shots[2])):
        raise SettingError(f"give one illuminant, or one for each of the {len(shots[2])} charts")
    if base is not None:
        session.files += Camera.input_files(base)
    base = None if base is None else Camera.load(base)
    figures = None if emva is None else measure.emva(emva)
    if emva is not None and figures is not None:
        _sensor.record_emva(found, figures)
        session.files += read_descriptor(emva).files
    (shots[0], shots[1]), *other_gains = _tables.split_by_gain(session, shots[0], shots[1])
    dark = fit_darks(session.read(shots[0], "dark")) if shots[0] else None
    session.black = dark.black if dark else None
    flat = fit_flats(session.read(shots[1], "flat")) if shots[1] else None
    shading = flat.fields[0].shading if flat and flat.fields else None
    chart_shots = list(islice(session.read(shots[2], "chart"), len(shots[2]) + 1))
    if len(chart_shots) > len(shots[2]):
        raise InputError(
            f"{chart_shots[-1][0]}: it holds several frames; choose the chart's with --frame"
        )

    found.notes += [f"{shot}: {note}" for note, shot in session.notes.items()]
    if frames := session.firsts:
        _sensor.record_levels(found, session.first, dark, flat)
        through_lens = frames.get("flat") or frames.get("chart") or session.first
        camera = _twin.starting_camera(found, base, through_lens)
    elif figures is not None:
        camera = _twin.starting_camera(found, base, figures.shape)
    else:
        camera = base or Camera()
        found.record("white_level_dn", camera.sensor.white_level, "assumed", "the base camera's")
        found.record("black_level_dn", camera.sensor.black_level_dn, "assumed", "needs darks")
    if flat is not None and (flat.pairs or not found.is_measured("gain_dn_per_e")):
        how = "flat pairs" if flat.pairs else "single flats"
        _sensor.record_gain(found, flat.levels, dark, how, paired=flat.pairs > 0)
    charts: list[_color.LitChart] = []
    for label, frame in chart_shots:
        # The first chart's figures are the report's.
        alone = Findings(dict(found.values), notes=found.notes) if charts else found
        try:
            patches = _color.record_chart(alone, frame, corners, edition, flat)
        except InputError as error:
            raise InputError(f"{label}: {error}") from None
        light = chart_lights[len(charts) % len(chart_lights)] if chart_lights else None
        charts.append(_color.LitChart(patches, light or _tables.named_kelvin(label), alone))
        if not found.is_measured("gain_dn_per_e") and session.has_first_gain(frame):
            levels = joined(patch_levels(Linear.of(frame), patches.outlines))
            _sensor.record_gain(found, levels, dark, "the chart, roughly", paired=False)
    _twin.assume_gain(found, camera)
    _sensor.record_electrons(found, dark, flat)
    _sensor.record_defects(found, dark, flat)

    camera = _twin.with_sensor(found, camera)
    _tables.record_gains(found, session, other_gains)
    if charts and charts[0].chart.colors.shape[1] >= 3:
        lit = _color.record_lights_seen(found, camera, charts)
        if sensitivities is None:
            _color.record_filters(found, camera, lit)
    elif chart_lights:
        found.notes.append(no_effect("the illuminant", "there is no chart in colour"))
    camera = camera.updated(rounded(found.twin) | {"name": name, "summary": ""})
    if sensitivities is not None:
        session.files.append(Path(sensitivities))
        camera = _color.with_sensitivities(found, camera, sensitivities)
    if flat is not None and shading is not None:
        camera = _twin.with_shading(found, camera, shading, frames["flat"], free_view=base is None)
        _tables.record_shading_maps(found, flat, session.first.cfa.colors)
    if base is None and frames:
        camera = _twin.with_speed(found, camera, session.first.shot.iso)
    _twin.record_assumptions(found, camera)
    if lights is not None:
        session.files += record_lights(
            found, lights, dump, session.first.cfa.colors if frames else None
        )
    # An EMVA set often holds a part of the sensor, and names no pattern.
    sensor = (
        TunedSensor.of(session.first)
        if frames
        else TunedSensor(white_level=found["white_level_dn"])
        if figures
        else None
    )
    tuning = _tuned(found, start, dark).updated(own).with_sensor(sensor)
    values = dict(sorted(found.values.items(), key=lambda item: [*_TITLES].index(item[1].source)))
    inputs = tuple(session.files)
    return Calibration(
        camera, values, shading, tuple(found.notes), tuning, found.side_files, inputs
    )


def _tuned(found: Findings, pipeline: Pipeline, darks: Darks | None) -> Pipeline:
    """Return the pipeline with what was measured. Assumed values stay out of it."""
    settings, span = found.tuning, found.span_dn

    def by_gain(name: str, convert: Callable[[Any], Any]) -> Any:
        rows = found[f"{name}_by_gain"] if f"{name}_by_gain" in found.values else [(1, found[name])]
        return _tables.over("gain", {gain: convert(value) for gain, value in rows})

    if found.is_measured("black_level_dn"):
        settings["levels.black"] = by_gain("black_level_dn", lambda level: level)
    if found.is_measured("clip_level_dn") and found["clip_level_dn"] < found["white_level_dn"]:
        # A little below, because noise scatters the counts of full pixels.
        span = 0.99 * (span - found["white_level_dn"] + found["clip_level_dn"])
        settings["levels.white"] = float(np.mean(found["black_level_dn"])) + span
    if found.is_measured("gain_dn_per_e"):
        settings["denoise.shot"] = by_gain("gain_dn_per_e", lambda dn: min(dn / span, 1.0))
    if found.is_measured("dark_noise_dn"):
        settings["denoise.read"] = by_gain("dark_noise_dn", lambda dn: min(dn / span, 1.0) ** 2)
    # Subtracting an average adds its noise, so the pattern has to be well above that.
    # It also holds for one gain only.
    darks = None if "dark_noise_dn_by_gain" in found.values else darks
    if darks is not None and darks.pattern_variance > 4 * darks.variance / darks.count:
        found.side_files["dark.npy"], settings["dark_frame.files"] = darks.average, ["dark.npy"]
    return _with_tuning(found, pipeline)


def _with_tuning(found: Findings, pipeline: Pipeline) -> Pipeline:
    settings = found.tuning
    stages = {stage.name for stage in pipeline.stages}
    if absent := sorted({key.partition(".")[0] for key in settings} - stages):
        found.notes.append(f"The pipeline has no {', '.join(absent)} stage to tune.")
    present = {key: item for key, item in settings.items() if key.partition(".")[0] in stages}
    return pipeline.updated(rounded(present))
