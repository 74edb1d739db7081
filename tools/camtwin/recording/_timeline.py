"""A recording's log as a plot: exposure, white balance, focus, noise and time."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from isp import Budget

_INKS = {"r": "tab:red", "g": "tab:green", "b": "tab:blue", "c": "c", "m": "m", "y": "y"}
_MOST_LABELS = 12

Log = Mapping[str, np.ndarray]


def draw_timeline(log: Log, budget: Budget, path: Path, file_format: str) -> None:
    """Draw the panels over one time axis."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 9), dpi=100)
    figure.subplots_adjust(left=0.08, right=0.81, bottom=0.055, top=0.955, hspace=0.12)
    panels = figure.subplots(6, sharex=True, height_ratios=(3, 3, 2, 3, 2, 3))
    for axes, draw in zip(panels, (_error, _exposure, _balance, _focus, _noise), strict=False):
        draw(axes, log)
    _times(panels[-1], log, budget)
    events = np.flatnonzero(log["event"] != "")
    for axes in panels:
        axes.vlines(log["seconds"][events], 0, 1, "0.4", ":", transform=axes.get_xaxis_transform())
        axes.grid(alpha=0.25)
        axes.margins(x=0)
        axes.legend(loc="upper left", bbox_to_anchor=(1.005, 1.05), frameon=False, fontsize=9)
    for number, index in enumerate(events[:_MOST_LABELS]):
        panels[0].text(
            log["seconds"][index],
            1.03 + 0.12 * (number % 2),
            log["event"][index][:40],
            transform=panels[0].get_xaxis_transform(),
            fontsize=9,
            parse_math=False,
        )
    panels[-1].set_xlabel("seconds")
    figure.savefig(path, format=file_format)


def _shade(axes: Any, log: Log, where: np.ndarray, color: str, label: str) -> None:
    if where.any():
        options = {"color": color, "alpha": 0.2, "linewidth": 0, "step": "post", "label": label}
        axes.fill_between(log["seconds"], 0, where, transform=axes.get_xaxis_transform(), **options)


def _logarithmic(axes: Any, label: str) -> None:
    axes.set(yscale="log", ylabel=label)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")


def _error(axes: Any, log: Log) -> None:
    axes.plot(log["seconds"], log["exposure_error_stops"], label="exposure error")
    axes.axhspan(-1 / 6, 1 / 6, color="tab:green", alpha=0.15, linewidth=0, label="±1/6 stop")
    axes.set_ylabel("stops")


def _exposure(axes: Any, log: Log) -> None:
    lines = {
        "shutter, ms": 1e3 * log["exposure_seconds"],
        "gain": log["gain"],
        "f-number": log["f_number"],
    }
    for label, values in lines.items():
        axes.step(log["seconds"], values, where="post", label=label)
    _logarithmic(axes, "exposure")


def _balance(axes: Any, log: Log) -> None:
    for name in (name for name in log if name.startswith("white_balance_")):
        color = name.rpartition("_")[2]
        axes.plot(log["seconds"], log[name], color=_INKS.get(color, "0.3"), label=color.upper())
    axes.set_ylabel("white balance")


def _focus(axes: Any, log: Log) -> None:
    axes.plot(log["seconds"], log["lens_position"], label="lens")
    if "true_position" in log:
        axes.step(log["seconds"], log["true_position"], "k--", where="post", lw=1, label="subject")
    _shade(axes, log, log["focus_state"] == "scanning", "tab:orange", "scanning")
    _shade(axes, log, log["focus_state"] == "failed", "tab:red", "not focused")
    axes.set_ylabel("dioptres")


def _noise(axes: Any, log: Log) -> None:
    axes.plot(
        log["seconds"], 100 * np.sqrt(log["noise_share"]), label="left by temporal\ndenoising"
    )
    axes.set(ylabel="noise, %", ylim=(0, 105))


def _times(axes: Any, log: Log, budget: Budget) -> None:
    labels = {"isp": "ISP", "camera": "sensor and firmware", "temporal": "temporal denoising"}
    for name, label in (labels | {"encode": "encoder"}).items():
        times = np.where(log["warm_up"] == 1, np.nan, log[f"{name}_ms"])
        axes.plot(log["seconds"], times, linewidth=1, label=label)
    if budget.seconds:
        axes.axhline(1e3 * budget.seconds, color="k", linestyle="--", linewidth=1, label="budget")
    if (late := log["missed"] != "").any():
        axes.plot(log["seconds"][late], log["isp_ms"][late], "kx", markersize=4, label="missed")
    _shade(axes, log, log["given_up"] != "", "tab:purple", "cheaper variants")
    axes.set_ylim(0.1, max(100, axes.get_ylim()[1]))
    _logarithmic(axes, "milliseconds")
