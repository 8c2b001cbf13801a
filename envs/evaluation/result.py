"""What `benchmark` returns: its table, in figures, in words and as a picture."""

import os
from base64 import b64encode
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from html import escape
from importlib.resources import files
from itertools import starmap
from string import Template
from typing import Any

import numpy as np
import pandas as pd

from ofdma_sim import InputError
from ofdma_sim.results.store import as_json, stamp, write_texts
from ofdma_sim.results.text_tables import TextTable, as_html, as_latex, write_frame
from ofdma_sim.support.arrays import Floats
from ofdma_sim.support.errors import suggest
from ofdma_sim.support.interrupts import deferred_interrupt

from ..folders import folder_for
from ..tasks import Task
from .scores import SCORES
from .statistics import estimate, interquartile_mean, mean

FILES = SUMMARY, TABLE, SHIFTS, RUNS, FIGURE, REPORT = (
    "benchmark.json",
    "benchmark.csv",
    "shifts.csv",
    "episodes.csv",
    "benchmark.png",
    "benchmark.html",
)
SCORED = ("test", "shifted")
_ENDS = ("", "_low", "_high")


class Benchmark:
    """A task's scores. `print` shows its tables."""

    def __init__(self, task: Task, runs: pd.DataFrame) -> None:
        self._task, self._kind = task, SCORES[task.score]
        self.runs = runs
        """A row for each training of each controller on each episode."""
        # An interval needs two episodes, which an interrupted split may lack.
        splits = {n: x for n, x in runs.groupby("split", sort=False) if x.episode.nunique() > 1}
        self.table = pd.DataFrame([row for split in splits.values() for row in self._rows(split)])
        """A row for each split and controller: its `score` (the interquartile mean), `mean`, `gap`
        to the bound and `gain`, each with a 95% interval, and its `worst` episode."""
        self.shifts = _by_shift(task, runs)
        """Each `controller`'s mean `score` under each `shift` of the shifted split."""
        episodes = {name: split.episode.nunique() for name, split in splits.items()}
        self.summary: dict[str, Any] = {
            **stamp("benchmark"),
            "task": task.name,
            "id": task.id,
            "score": task.score,
            "episodes": episodes,
            "partial": any(episodes.get(split, 0) < task.episodes[split] for split in SCORED),
            "table": _records(self.table),
            "shifts": _records(self.shifts),
        }
        """What `--json` prints."""

    def plot(self, split: str = "test", ax: Any = None) -> Any:
        """Each controller's gain over the best baseline, with its interval. Returns the axes."""
        from .plots import gain_intervals

        return gain_intervals(self._of_split(split), ax)

    def plot_scores(self, split: str = "test", ax: Any = None) -> Any:
        """Each controller's interquartile mean, mean and worst episode. Returns the axes."""
        from .plots import score_marks

        names = {"score": "interquartile mean", "mean": "mean", "worst": "worst episode"}
        scores = self._of_split(split).set_index("controller")[list(names)].rename(columns=names)
        return score_marks(scores, self._kind.label, ax)

    def plot_shifts(self, ax: Any = None) -> Any:
        """Each controller's mean score under each shift. Returns the axes."""
        from .plots import score_marks

        if self.shifts.empty:
            raise InputError("This benchmark was stopped before its first shifted episode.")
        scores = self.shifts.pivot_table("score", "controller", "shift", sort=False)
        return score_marks(scores, self._kind.label, ax)

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the summary, the tables, a figure and an HTML report."""
        from ofdma_sim.plots.figures import save_figure

        from .plots import side_by_side

        with folder_for(folder, FILES, overwrite) as target, deferred_interrupt():
            write_frame(self.runs, target / RUNS)
            write_frame(self.table, target / TABLE)
            write_frame(self.shifts, target / SHIFTS)
            write_texts(target, {SUMMARY: as_json(self.summary)})
            save_figure(side_by_side(self._panels()), target / FIGURE)
            write_texts(target, {REPORT: self._page((target / FIGURE).read_bytes())})

    def text_tables(self) -> list[TextTable]:
        """One for each split and one of the shifts, as the command prints them."""
        tables = [self._text_table(*group) for group in self.table.groupby("split", sort=False)]
        return tables if self.shifts.empty else [*tables, self._table_of_shifts()]

    def to_latex(self, split: str = "test") -> str:
        """A split's table as a LaTeX `tabular`, for the package booktabs."""
        return as_latex(self._text_table(split, self._of_split(split)), labels=1)

    def __repr__(self) -> str:
        return f"<Benchmark: {self._task.name}, {len(self.runs)} runs>"

    def __str__(self) -> str:
        return "\n\n".join(
            f"{title}\n{pd.DataFrame(rows, columns=headers).to_string(index=False)}"
            for title, headers, rows in self.text_tables()
        )

    def _repr_html_(self) -> str:
        return as_html(self.text_tables())

    def _of_split(self, split: str) -> pd.DataFrame:
        if split not in (splits := list(self.summary["episodes"])):
            raise InputError(f"There is no split {split!r:.60}. {suggest(split, splits)}")
        return self.table[self.table.split == split]

    def _panels(self) -> dict[str, Callable[..., Any]]:
        panels: dict[str, Callable[..., Any]] = {}
        for split in self.summary["episodes"]:
            panels[f"Gains, {split}"] = partial(self.plot, split)
            panels[f"Scores, {split}"] = partial(self.plot_scores, split)
        return panels if self.shifts.empty else panels | {"Each shift": self.plot_shifts}

    def _page(self, picture: bytes) -> str:
        """In the template of the other reports."""
        source = f"data:image/png;base64,{b64encode(picture).decode()}"
        template = files("ofdma_sim.plots").joinpath("report.html").read_text(encoding="utf-8")
        return Template(template).substitute(
            title=self._task.id,
            subtitle=f"A benchmark, by ofdma-sim {self.summary['package_version']}",
            tables=f'{self._repr_html_()}<img alt="Gains and scores" src="{source}">',
            partial="<p>Partial: not all episodes were run.</p>" * self.summary["partial"],
            figures="",
            changes="",
            scenario=escape(self._task.scenario.to_toml()),
        )

    def _rows(self, runs: pd.DataFrame) -> Iterator[dict[str, Any]]:
        kind = self._kind
        groups = dict(list(runs.groupby("controller", sort=False)))
        scores = {
            name: group.pivot(index="training", columns="episode", values="score").to_numpy()
            for name, group in groups.items()
        }
        best = max(self._task.baselines, key=lambda name: kind.sign * kind.rank(scores[name][0]))
        bounds = runs.groupby("episode").bound.first().to_numpy()

        def gain(score: Floats, reference: Floats) -> Floats:
            return kind.sign * (kind.ratio(score, reference) - 1)

        gains = (-1, np.inf) if kind.sign > 0 else (-np.inf, 1)  # as no score is below 0
        for name, score in scores.items():
            gap = estimate(score, lambda *tables: -gain(*tables), bounds)
            yield {
                "split": runs.split.iloc[0],
                "controller": name,
                "trainings": len(score),
                **_columns("score", estimate(score), 0, kind.most),
                **_columns("gap", gap, 0, -gains[0]),
                **_columns("gain", estimate(score, gain, scores[best]), *gains),
                "best_baseline": best,
                "bound": float(interquartile_mean(bounds)),
                "decision_us": float(np.median(groups[name].decision_us)),
                **_columns("mean", estimate(score, mean), 0, kind.most),
                "worst": float(score.min() if kind.sign > 0 else score.max()),
            }

    def _text_table(self, split: Any, table: pd.DataFrame) -> TextTable:
        task, kind = self._task, self._kind
        first, count = table.iloc[0], self.summary["episodes"][split]
        part = f"only {count} of {task.episodes[split]}" if count < task.episodes[split] else count
        title = f"{task.id}, {split}: interquartile means over {part} episodes, 95% intervals"
        is_best = table.controller == first.best_baseline
        of_means = " (of the means)" * (kind.rank is mean)
        columns = {
            "controller": table.controller,
            "trainings": table.trainings.map(str),
            kind.heading: _with_intervals(table, "score", kind.form),
            "mean": _with_intervals(table, "mean", kind.form)
            if of_means
            else table["mean"].map(kind.form.format),
            "worst": table.worst.map(kind.form.format),
            **(
                {"over the bound": _with_intervals(table, "gap", "{:.1%}")}
                if kind.shows_bound
                else {}
            ),
            f"gain on {first.best_baseline}{of_means}": _with_intervals(
                table, "gain", "{:+z.2%}"
            ).mask(is_best, "-"),
            "decision, µs": table.decision_us.map("{:.0f}".format),
        }
        rows = pd.DataFrame(columns).to_numpy().tolist()
        if kind.shows_bound:
            bound = ["hindsight bound", "-", kind.form.format(first.bound)]
            rows.append(bound + ["-"] * (len(columns) - len(bound)))
        return TextTable(title, tuple(columns), rows)

    def _table_of_shifts(self) -> TextTable:
        title = f"{self._task.id}, each shift: {self._kind.heading}, as the mean of its episodes"
        rows = [
            [str(name), *group.score.map(self._kind.form.format)]
            for name, group in self.shifts.groupby("controller", sort=False)
        ]
        return TextTable(title, ("controller", *self.shifts["shift"].unique()), rows)


def _by_shift(task: Task, runs: pd.DataFrame) -> pd.DataFrame:
    """Plain means, since a shift has few episodes and none may be trimmed away."""
    names = [", ".join(starmap(_range_in_words, shift.items())) for shift in task.shifts]
    shifted = runs[runs.split == "shifted"]
    rows = [
        (controller, names[place], score)
        for controller, own in shifted.groupby("controller", sort=False)
        for place, score in own.score.groupby(own.episode % len(names)).mean().items()
    ]
    return pd.DataFrame(rows, columns=["controller", "shift", "score"])


def _range_in_words(key: str, values: Any) -> str:
    if isinstance(values, Mapping):
        return f"{key} {' or '.join(map(str, values['choose']))}"
    return f"{key} {values[0]} to {values[1]}"


def _columns(
    figure: str, estimated: tuple[float, float, float], least: float, most: float
) -> dict[str, float]:
    """The interval is cut to the values that the figure can take."""
    centre, low, high = estimated
    numbers = centre, np.clip(least, low, centre), np.clip(most, centre, high)
    return {figure + end: float(x) + 0.0 for end, x in zip(_ENDS, numbers, strict=True)}  # not -0.0


def _with_intervals(table: pd.DataFrame, figure: str, form: str) -> pd.Series:
    centre, low, high = (
        table[figure + end].map(lambda x: "-" if np.isnan(x) else form.format(x)) for end in _ENDS
    )
    return (centre + " (" + low + " to " + high + ")").where(low != "-", centre)


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """With None for what is undefined, as JSON has no NaN."""
    return list(table.astype(object).where(table.notna(), None).to_dict("records"))
