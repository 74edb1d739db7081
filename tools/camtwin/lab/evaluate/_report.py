"""The HTML report."""

import re
from collections.abc import Iterator, Mapping
from xml.etree.ElementTree import Element

from camtwin.lab.evaluate import _plots
from camtwin.lab.evaluate import _report_tables as tables
from camtwin.lab.evaluate._exhibits import Exhibit, Exhibits
from camtwin.lab.evaluate._html import Content, page, tag
from camtwin.lab.evaluate._pictures import CROP
from camtwin.lab.evaluate._ranking import succeeded, trial_score
from camtwin.lab.evaluate._results import Results
from camtwin.lab.evaluate._task import Metric, Record, Task
from isp.settings.plugins import is_plugin

Pictures = Mapping[Exhibit, list[str]]

_INTERVALS = (
    "Small figures and bars are 95 % confidence intervals that treat each scene as one sample, "
    "since trials on one scene are not independent. They are wide where scenes differ in "
    "difficulty. The comparison with the leader is paired scene by scene, which cancels that; "
    "“level” marks an interval that includes zero."
)
_ONE_SCENE = "One scene gives no confidence interval. Use several to see whether the order holds."


def render_report(task: Task, results: Results, exhibits: Exhibits, pictures: Pictures) -> str:
    """Return the page, with every picture inside it."""
    scenes = len({record["scene"] for record in succeeded(results.trials)})
    note = _INTERVALS if scenes > 1 else _ONE_SCENE
    return page(
        f"{task.title} · camtwin",
        tag("p.brand", f"camtwin eval {results.sweep.kind}"),
        tag("h1", task.title),
        tag("p.verdict", verdict(task, results)),
        tag("ul.facts", *(tag("li", fact) for fact in _facts(results))),
        _section("Ranking", tables.ranking_table(task, results), tag("p.note", note)),
        _section("Notes", *(tag("p", text) for text in results.notes)) if results.notes else None,
        _section("Failed trials", tables.failures_table(results)) if results.failures else None,
        *(_findings(task, results, exhibits, pictures) if scenes else ()),
        _section(
            "Method",
            tag("p", task.method),
            tag("p", "A time is the mean of the middle half of the trials. To repeat the sweep:"),
            tag("pre", f"{results.sweep.command()} -o FOLDER"),
            tag(
                "p.note",
                "results.csv holds every trial, and results.json also the cameras, the pipeline "
                "and a checksum of each input. ",
                ", ".join(f"{name} {number}" for name, number in results.setup["versions"].items()),
                ".",
            ),
        ),
    )


def verdict(task: Task, results: Results) -> str:
    """Say who leads, whether that is certain, and where the user's own algorithms stand."""
    ranked, metric = [one for one in results.ranking if one.rank], task.metrics[0]
    if not ranked:
        return "No algorithm completed the sweep."
    leader = ranked[0]
    score = _with_unit(metric, leader.scores[metric.key].value)
    sentences = [
        f"{leader.algorithm} {'leads' if ranked[1:] else 'scores'} ({_spoken(metric)}: {score})."
    ]
    level = [one.algorithm for one in ranked if one.is_level_with_leader]
    if level:
        rivals = " or ".join(level) if len(level) < 3 else f"{len(level)} others"
        sentences.append(f"These scenes cannot tell it from {rivals}.")
    elif ranked[1:] and leader.scores[metric.key].low is not None:
        sentences.append("Every other is behind by more than chance would explain.")
    is_tied = any(one.gap and abs(one.gap.value) < 1e-9 for one in ranked)
    if is_tied and task.metrics[1].is_of_scenes:
        sentences.append(f"Equal scores are ordered by {_spoken(task.metrics[1])}.")
    own = [one for one in ranked[1:] if is_plugin(one.algorithm)][:3]
    sentences += [f"{one.algorithm} is number {one.rank} of {len(ranked)}." for one in own]
    return " ".join(sentences)


def _spoken(metric: Metric) -> str:
    return metric.label if metric.label[1:].isupper() else metric.label.lower()


def _with_unit(metric: Metric, value: float) -> str:
    return f"{metric.text(value)}{'' if metric.unit in ('', '°') else ' '}{metric.unit}"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _facts(results: Results) -> Iterator[str]:
    sweep = results.sweep
    yield _counted(len(results.ranking), "algorithm")
    yield _counted(len({record["scene"] for record in results.trials}), "scene")
    yield ", ".join(map(str, sweep.cameras)) or "no simulated capture"
    if sweep.lux:
        yield ", ".join(f"{lux:g}" for lux in sweep.lux) + " lux"
    if sweep.illuminants:
        yield ", ".join(sweep.illuminants)
    if sweep.seeds and sweep.seeds > 1:
        yield _counted(sweep.seeds, "seed")
    if results.setup["pipeline"]:
        yield f"pipeline {sweep.config or sweep.preset or 'photo'}"
    yield from (f"{key} = {value}" for key, value in sweep.settings.items())
    yield _counted(len(results.trials), "trial")


def _section(title: str, *content: Content) -> Element:
    return tag("section", tag("h2", title), *content)


def _findings(
    task: Task, results: Results, exhibits: Exhibits, pictures: Pictures
) -> Iterator[Element]:
    plots: dict[str, str | None] = {
        "Quality against time": _plots.quality_against_time(task, results)
    }
    if task.curves:
        plots[task.curves.title] = _plots.curves_plot(task.curves, results)
    yield tag(
        "div.plots",
        *(
            _section(title, tag("img", src=plot, alt=title))
            for title, plot in plots.items()
            if plot
        ),
    )
    if breakdowns := _breakdowns(task.metrics[0], results):
        note = tag("p.note", "The best of each column is bold; a darker cell is further behind.")
        yield _section(f"{task.metrics[0].title} in detail", note, tag("div.beside", *breakdowns))
    metric = task.metrics[task.case_metric]
    rows = [[one for one in row if one in pictures] for row in exhibits.compared]
    enlarged = f" Crops are {CROP} pixels wide." if any(one.spot for one in pictures) else ""
    yield _section(
        "Side by side",
        tag(
            "p.note",
            "The hardest case, then those on which the algorithms differ most. "
            f"The figure is the {_spoken(metric)}.{enlarged}",
        ),
        *(_comparison(metric, row, pictures) for row in rows if row),
    )
    worst = (_worst_case(metric, one, pictures[one]) for one in exhibits.worst if one in pictures)
    yield _section(
        "Worst cases",
        tag("p.note", "Each algorithm's worst trial, with the truth on its right."),
        tag("div.pairs", *worst),
    )


def _breakdowns(metric: Metric, results: Results) -> list[Element]:
    sweep = results.sweep
    conditions = {"camera": sweep.cameras, "lux": sweep.lux, "illuminant": sweep.illuminants}
    # A score of the whole set may mean nothing on one scene.
    keys = [
        *["scene"] * (metric.of_set is None),
        *(key for key, values in conditions.items() if values),
    ]
    found = (tables.breakdown_table(metric, results, key) for key in keys)
    return [table for table in found if table is not None]


def _case_text(record: Record) -> str:
    lux = record["lux"] and f"{float(format(record['lux'], '.3g')):g} lux"
    parts = (tables.scene_name(record["scene"]), record["camera"], lux, record["illuminant"])
    return " · ".join(filter(None, parts))


def _breakable(name: str) -> Element:
    """Let a long name wrap after its punctuation, not inside a word."""
    return tag(
        "span", *(item for part in re.split(r"(?<=[:+,/])", name) for item in (part, tag("wbr")))
    )


def _image(exhibit: Exhibit, address: str, words: str) -> Element:
    return tag("img.crop" if exhibit.spot else "img", src=address, alt=words)


def _comparison(metric: Metric, row: list[Exhibit], pictures: Pictures) -> Element:
    truth = _image(row[0], pictures[row[0]][1], "The truth")
    figures = [tag("figure", truth, tag("figcaption", tag("b", "Truth")))]
    for one in row:
        score = tag("b", metric.text(trial_score(metric, one.record)))
        caption = tag("figcaption", _breakable(one.algorithm), score)
        figures.append(tag("figure", _image(one, pictures[one][0], one.algorithm), caption))
    gallery = tag("div.gallery.crops" if row[0].spot else "div.gallery", *figures)
    return tag("div", tag("h3", _case_text(row[0].record)), gallery)


def _worst_case(metric: Metric, exhibit: Exhibit, addresses: list[str]) -> Element:
    score = tag("b", _with_unit(metric, trial_score(metric, exhibit.record)))
    words = (exhibit.algorithm, "The truth")
    return tag(
        "figure",
        tag("div", *(_image(exhibit, *pair) for pair in zip(addresses, words, strict=True))),
        tag("figcaption", _breakable(exhibit.algorithm), score),
        tag("small", _case_text(exhibit.record)),
    )
