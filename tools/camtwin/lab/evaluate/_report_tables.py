"""The report's tables."""

from collections.abc import Sequence
from pathlib import PurePath
from xml.etree.ElementTree import Element

from camtwin.lab.evaluate._html import table, tag
from camtwin.lab.evaluate._plots import OTHER_COLOR, colors_of
from camtwin.lab.evaluate._ranking import Standing, grouped, pooled, succeeded
from camtwin.lab.evaluate._results import Results
from camtwin.lab.evaluate._task import Metric, Task
from camtwin.lab.intervals import Estimate
from isp.settings.plugins import is_plugin

_MOST_COLUMNS = 12
_MOST_FAILURES = 50


def scene_name(scene: str) -> str:
    """Shorten a picture's path to its name."""
    return PurePath(scene).name


def ranking_table(task: Task, results: Results) -> Element:
    """List every algorithm with its scores and their intervals."""
    first, *others = task.metrics
    colors = colors_of(results)
    estimates = [standing.scores[first.key] for standing in results.ranking if standing.scores]
    ends = [end for one in estimates for end in (one.low, one.value, one.high) if end is not None]
    header = [tag("th"), tag("th.name", "Algorithm"), _heading(first), tag("th")]
    header += [tag("th", "Against leader"), *map(_heading, others), _heading(task.time)]
    rows = []
    for standing in results.ranking:
        color = colors.get(standing.algorithm, OTHER_COLOR)
        cells = [tag("td.rank", str(standing.rank or "–")), _name_cell(standing, color)]
        if standing.scores and standing.time is not None:
            cells += [
                _score_cell("td.main", first, standing.scores[first.key]),
                tag("td", _interval_bar(standing.scores[first.key], ends, color)),
                _gap_cell(first, standing),
                *(_score_cell("td", metric, standing.scores.get(metric.key)) for metric in others),
                tag("td", task.time.text(standing.time)),
            ]
        else:
            cells.append(tag("td.name", "No trial succeeded.", colspan=str(len(header) - 2)))
        rows.append(cells)
    return table("ranking", header, rows)


def _heading(metric: Metric) -> Element:
    arrow = "↑" if metric.higher_is_better else "↓"
    return tag("th", metric.label, tag("small", f"{metric.unit} {arrow}"))


def _name_cell(standing: Standing, color: str) -> Element:
    failed = f"failed {standing.failed} of {standing.trials}"
    return tag(
        "td.name",
        tag("span.dot", style=f"background:{color}"),
        standing.algorithm,
        tag("span.badge", "yours") if is_plugin(standing.algorithm) else None,
        tag("span.badge.bad", failed) if standing.failed else None,
    )


def _score_cell(kind: str, metric: Metric, estimate: Estimate | None) -> Element:
    if estimate is None:
        return tag("td.quiet", "–")
    return tag(kind, metric.text(estimate.value), tag("small", metric.interval_text(estimate)))


def _gap_cell(metric: Metric, standing: Standing) -> Element:
    if standing.gap is None:
        return tag("td.quiet", "leader" if standing.rank == 1 else "not ranked")
    text = metric.text(standing.gap.value)
    return tag(
        "td",
        tag("span.badge.level", "level") if standing.is_level_with_leader else None,
        f"+{text}" if float(text) > 0 else text,
        tag("small", metric.interval_text(standing.gap)),
    )


def _interval_bar(estimate: Estimate, ends: Sequence[float], color: str) -> Element:
    least, span = min(ends), (max(ends) - min(ends)) or 1.0
    low, value, high = (
        100 * ((estimate.value if end is None else end) - least) / span
        for end in (estimate.low, estimate.value, estimate.high)
    )
    return tag(
        "div.bar",
        tag("i", style=f"left:{low:.1f}%;width:{high - low:.1f}%;background:{color}"),
        tag("b", style=f"left:{value:.1f}%;background:{color}"),
    )


def breakdown_table(metric: Metric, results: Results, key: str) -> Element | None:
    """Show the ranking metric for each value of one condition, or for the hardest ones."""
    groups = grouped(succeeded(results.trials), key)
    if len(groups) < 2:
        return None
    scores = {
        condition: {
            name: pooled(metric, own).value for name, own in grouped(trials, "algorithm").items()
        }
        for condition, trials in groups.items()
    }
    hardest = sorted(
        scores, key=lambda one: metric.merit(sum(scores[one].values()) / len(scores[one]))
    )
    shown = [condition for condition in scores if condition in hardest[:_MOST_COLUMNS]]
    header = [
        tag("th", f"{one:g} lux" if key == "lux" else scene_name(one), title=str(one))
        for one in shown
    ]
    span = max(max(scores[one].values()) - min(scores[one].values()) for one in shown)
    rows = [
        [
            tag("td.name", standing.algorithm),
            *(_shaded_cell(metric, scores[one], standing.algorithm, span) for one in shown),
        ]
        for standing in results.ranking
        if standing.scores
    ]
    corner = f"The {len(shown)} hardest of {len(scores)}" if len(shown) < len(scores) else ""
    return table("breakdown", [tag("th.name", corner), *header], rows)


def _shaded_cell(metric: Metric, column: dict[str, float], name: str, span: float) -> Element:
    if name not in column:
        return tag("td.quiet", "failed")
    merits = [metric.merit(value) for value in column.values()]
    behind = max(merits) - metric.merit(column[name])
    style = f"background:rgba(224,112,26,{0.55 * (behind / span) ** 0.7:.2f})" if span else ""
    return tag("td" if behind else "td.main", metric.text(column[name]), style=style)


def failures_table(results: Results) -> Element:
    """List each distinct error once, with the first trial that had it."""
    errors = list(grouped(results.failures, "error").items())[:_MOST_FAILURES]
    header = [tag("th.name", "Error"), tag("th", "Trials"), tag("th.name", "First")]
    rows = [
        [
            tag("td.text", error),
            tag("td", str(len(trials))),
            tag("td.text", f"{trials[0]['algorithm']} on {trials[0]['scene']}"),
        ]
        for error, trials in errors
    ]
    return table("failures", header, rows)
