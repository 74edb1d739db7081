"""The firmware's exposure settings that also make sense for a capture metered from the truth."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field

from isp import Exposure
from isp.errors import SettingError
from isp.settings.parameters import Parameters, normal_key
from sensor_sim import SimulatedCamera

PREFIX = "firmware.exposure."


class HeldExposure(Parameters):
    """A time or a gain to hold. The other makes up the brightness, as far as the camera can."""

    seconds: float | None = Field(default=None, gt=0)
    gain: float | None = Field(default=None, gt=0)
    compensation_stops: float = Field(default=0.0, ge=-10, le=10)

    @classmethod
    def error_prefix(cls) -> str:
        return PREFIX

    def with_settings(self, settings: Mapping[str, Any]) -> "HeldExposure":
        """Return a copy with these `firmware.exposure.KEY` settings."""
        own = {normal_key(key).removeprefix(PREFIX): value for key, value in settings.items()}
        for key in settings:
            if normal_key(key).removeprefix(PREFIX) not in HeldExposure.model_fields:
                known = ", ".join(PREFIX + name for name in HeldExposure.model_fields)
                raise SettingError(f"{key} has no part here; of the firmware, only {known}")
        held = self.updated(own)
        if held.seconds and held.gain and held.compensation_stops:
            raise SettingError(f"{PREFIX}compensation_stops needs the time or the gain to be free")
        return held

    def for_device(self, device: SimulatedCamera) -> Exposure:
        """Return the settings for a camera before its scene. The camera clamps them."""
        ideal, (lowest, highest) = device.ideal_exposure(), device.capabilities.gain
        if self == HeldExposure():
            return ideal
        total = ideal.seconds * ideal.gain * 2**self.compensation_stops
        gain = min(max(self.gain or total / (self.seconds or ideal.seconds), lowest), highest)
        return Exposure(seconds=self.seconds or total / gain, gain=gain, f_number=ideal.f_number)


def split_exposure(settings: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Part settings into the firmware's, and the rest."""
    own = {key: value for key, value in settings.items() if normal_key(key).startswith("firmware.")}
    return own, {key: value for key, value in settings.items() if key not in own}
