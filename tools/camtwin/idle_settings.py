"""Notes on settings that were given and can have no effect."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from isp.notes import Note
from isp.settings.parameters import normal_key

if TYPE_CHECKING:
    from isp import Pipeline
    from isp.control import Capabilities, FirmwareSettings


def no_effect(name: str, cause: str) -> Note:
    """Say that an option or a setting does nothing, and why."""
    return Note(f"{name} has no effect: {cause}", "dropped", name)


def idle_in_firmware(
    settings: "FirmwareSettings", limits: "Capabilities", *, still: bool
) -> list[Note]:
    """Name the changed settings of an automatic control that others have switched off."""
    exposure, focus = settings.exposure, settings.focus
    causes: dict[str, str] = {}
    if limits.focus is None or focus.position is not None or focus.mode == "manual":
        cause = "the focus is set by hand" if limits.focus else "this camera has a fixed focus"
        # A recording logs the measure in any case.
        keys = ("search", "measure", "channel") if still else ("search",)
        causes |= {f"focus.{key}": cause for key in keys}
    holds_time = exposure.seconds or exposure.mode in ("shutter", "manual")
    has_iris = limits.f_number and limits.f_number[0] < limits.f_number[1]
    holds_iris = exposure.f_number or exposure.mode == "aperture" or not has_iris
    if holds_time:
        causes["exposure.longest_seconds"] = "the exposure time is fixed"
    if exposure.mode == "manual" or (holds_time and holds_iris and exposure.gain):
        cause = "time, gain and aperture are all fixed"
        causes |= dict.fromkeys(("exposure.compensation_stops", "exposure.metering"), cause)
    if settings.white_balance.gains:
        causes["white_balance.method"] = "the gains are fixed"
    if still:
        causes["white_balance.speed"] = "a still is balanced at once"
    flags = {"focus.search": "--search", "exposure.compensation_stops": "--compensation"}
    notes = []
    for path, cause in causes.items():
        part, key = path.split(".")
        control = getattr(settings, part)
        if getattr(control, key) != type(control).model_fields[key].default:
            name = f"firmware.{path}" + (f" ({flags[path]})" if path in flags else "")
            notes.append(no_effect(name, cause))
    return notes


def idle_in_pipeline(pipeline: "Pipeline", paths: Iterable[str]) -> list[Note]:
    """Name those of some `stage.key` settings whose stage does not run."""
    running = {stage.name for stage in pipeline.stages if stage.enabled}
    resting = {stage.name for stage in pipeline.stages} - running
    notes = []
    for path in paths:
        name, _, key = map(normal_key, path.partition("."))
        if name in resting and key != "enabled":
            notes.append(no_effect(path, f"the stage is off; set {name}.enabled=true"))
    return notes
