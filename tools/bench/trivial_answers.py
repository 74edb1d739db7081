"""For each kind of evaluation, three plug-ins that must lose: nothing, a constant and chance."""

from typing import Any

import numpy as np

from camtwin.lab.evaluate import Results, Sweep, evaluate

PLAINEST = {
    "focus": "hill_climbing",
    "demosaic": "nearest",
    "denoise": "gaussian",
    "white-balance": "gray_world",
    "exposure": "average",
    "edges": "roberts",
    "pipeline": "neutral",
}
_random = np.random.default_rng(0)


def contest(kind: str, workers: int | None = 1, **changes: Any) -> Results:
    """Rank a kind's plainest real method against its three trivial answers."""
    names = (f"{kind.replace('-', '_')}_{one}" for one in ("nothing", "constant", "random"))
    plugins = tuple(f"{__file__}:{name}" for name in names)
    sweep = Sweep(kind=kind, algorithms=(PLAINEST[kind],), plugins=plugins, **changes)
    return evaluate(sweep, workers=workers)


def focus_nothing(lens: Any) -> Any:
    return lens.start


def focus_constant(lens: Any) -> Any:
    return (lens.minimum + lens.maximum) / 2


def focus_random(lens: Any) -> Any:
    return _random.uniform(lens.minimum, lens.maximum)


def demosaic_nothing(mosaic: Any, cfa: Any) -> Any:
    return np.dstack([mosaic] * 3)


def demosaic_constant(mosaic: Any, cfa: Any) -> Any:
    return np.full((*mosaic.shape, 3), 0.45)


def demosaic_random(mosaic: Any, cfa: Any) -> Any:
    return _random.random((*mosaic.shape, 3))


def denoise_nothing(image: Any) -> Any:
    return image


def denoise_constant(image: Any) -> Any:
    return np.full(image.shape, 0.35)


def denoise_random(image: Any) -> Any:
    return _random.random(image.shape)


def white_balance_nothing(statistics: Any) -> Any:
    return (1, 1, 1)


def white_balance_constant(statistics: Any) -> Any:
    """About the middle of the default lights, as the default cameras see them."""
    return (0.66, 1, 0.43)


def white_balance_random(statistics: Any) -> Any:
    return (_random.uniform(0.4, 1), 1, _random.uniform(0.3, 0.8))


def exposure_nothing(statistics: Any) -> Any:
    """The level that the firmware aims for, so that it never changes the exposure."""
    return 0.125


def exposure_constant(statistics: Any) -> Any:
    return 0.18


def exposure_random(statistics: Any) -> Any:
    return 0.125 * 2 ** _random.uniform(-1, 1)


def edges_nothing(image: Any) -> Any:
    return image.mean(axis=2)


def edges_constant(image: Any) -> Any:
    return np.ones(image.shape[:2], bool)


def edges_random(image: Any) -> Any:
    return _random.random(image.shape[:2])


def pipeline_nothing(frame: Any) -> Any:
    return np.dstack([frame.normalized().clip(0, 1) ** (1 / 2.2)] * 3)


def pipeline_constant(frame: Any) -> Any:
    return np.full((*frame.shape, 3), 0.45)


def pipeline_random(frame: Any) -> Any:
    return _random.random((*frame.shape, 3))
