"""What `benchmark` returns: its table, in figures, in words and as a picture."""

import os
from base64 import b64encode
from collections.abc import Iterator
from functools import partial
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import bootstrap, trim_mean

from ofdma_sim import InputError
from ofdma_sim.results.store import as_json, stamp, write_texts
from ofdma_sim.results.text_tables import TextTable, as_html, as_latex, write_frame
from ofdma_sim.support.arrays import Floats, Ints
from ofdma_sim.support.errors import suggest
from ofdma_sim.support.interrupts import deferred_interrupt

from ..folders import folder_for
from ..tasks import Task

FILES = SUMMARY, TABLE, RUNS, FIGURE, REPORT = (
    "benchmark.json",
    "benchmark.csv",
    "episodes.csv",
    "benchmark.png",
    "benchmark.html",
)
SCORED = ("test", "shifted")
_ENDS = ("", "_low", "_high")
_RESAMPLES, _BATCH = 2000, 200


class Benchmark:
    """A task's scores. `print` shows its tables."""

    def __init__(self, task: Task, runs: pd.DataFrame) -> None:
        self._task = task
        self.runs = runs
        """A row for each training of each controller on each episode."""
        # An interval needs two episodes, which an interrupted split may lack.
        splits = {n: x for n, x in runs.groupby("split", sort=False) if x.episode.nunique() > 1}
        rows = [row for split in splits.values() for row in self._rows(split)]
        self.table = pd.DataFrame(rows)
        """A row for each split and controller: interquartile means, and their 95% intervals."""
        episodes = {name: split.episode.nunique() for name, split in splits.items()}
        self.summary: dict[str, Any] = {
            **stamp("benchmark"),
            "task": task.name,
            "id": task.id,
            "score": task.score,
            "episodes": episodes,
            "partial": any(episodes.get(split, 0) < task.episodes[split] for split in SCORED),
            "table": rows,
        }
        """What `--json` prints."""

    def plot(self, split: str = "test", ax: Any = None) -> Any:
        """Each controller's gain over the best baseline, with its interval. Returns the axes."""
        from .plots import gain_intervals

        return gain_intervals(self._of_split(split), ax)

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the summary, both tables, a figure and an HTML report."""
        from ofdma_sim.plots.figures import save_figure

        from .plots import side_by_side

        with folder_for(folder, FILES, overwrite) as target, deferred_interrupt():
            write_frame(self.runs, target / RUNS)
            write_frame(self.table, target / TABLE)
            write_texts(target, {SUMMARY: as_json(self.summary)})
            panels = {split: partial(self.plot, split) for split in self.summary["episodes"]}
            save_figure(side_by_side(panels), target / FIGURE)
            write_texts(target, {REPORT: self._page((target / FIGURE).read_bytes())})

    def text_tables(self) -> list[TextTable]:
        """One for each split, as the command prints them."""
        return [self._text_table(*group) for group in self.table.groupby("split", sort=False)]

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

    def _page(self, picture: bytes) -> str:
        """In the template of the other reports."""
        source = f"data:image/png;base64,{b64encode(picture).decode()}"
        template = files("ofdma_sim.plots").joinpath("report.html").read_text(encoding="utf-8")
        return Template(template).substitute(
            title=self._task.id,
            subtitle=f"A benchmark, by ofdma-sim {self.summary['package_version']}",
            tables=f'{self._repr_html_()}<img alt="Gains on the best baseline" src="{source}">',
            partial="<p>Partial: not all episodes were run.</p>" * self.summary["partial"],
            figures="",
            changes="",
            scenario=escape(self._task.scenario.to_toml()),
        )

    def _rows(self, runs: pd.DataFrame) -> Iterator[dict[str, Any]]:
        sign = -1 if self._task.is_delay else 1
        groups = dict(list(runs.groupby("controller", sort=False)))
        scores = {
            name: group.pivot(index="training", columns="episode", values="score").to_numpy()
            for name, group in groups.items()
        }
        best = max(self._task.baselines, key=lambda name: sign * interquartile_mean(scores[name]))
        bounds = runs.groupby("episode").bound.first().to_numpy()
        for name, score in scores.items():
            figures = {
                "score": score,
                "gap": sign * (1 - score / bounds),
                "gain": sign * (score / scores[best] - 1),
            }
            yield {
                "split": runs.split.iloc[0],
                "controller": name,
                "trainings": len(score),
                **{
                    figure + end: number + 0.0  # not -0.0
                    for figure, values in figures.items()
                    for end, number in zip(_ENDS, estimate(values), strict=True)
                },
                "best_baseline": best,
                "bound": interquartile_mean(bounds),
                "decision_us": float(np.median(groups[name].decision_us)),
            }

    def _text_table(self, split: Any, table: pd.DataFrame) -> TextTable:
        task, first, count = self._task, table.iloc[0], self.summary["episodes"][split]
        part = f"only {count} of {task.episodes[split]}" if count < task.episodes[split] else count
        title = f"{task.id}, {split}: interquartile means over {part} episodes, 95% intervals"
        columns = {
            "score": ("delay cost, ms", "{:.3f}") if task.is_delay else ("of bound", "{:.4f}"),
            **({"gap": ("over the bound", "{:.1%}")} if task.is_delay else {}),
            "gain": (f"gain on {first.best_baseline}", "{:+z.2%}"),
        }
        rows = []
        for row in table.to_dict("records"):
            cells = [
                f"{form} ({form} to {form})".format(*(row[figure + end] for end in _ENDS))
                for figure, (_, form) in columns.items()
            ]
            cells[-1] = "-" if row["controller"] == first.best_baseline else cells[-1]
            rows.append(
                [row["controller"], str(row["trainings"]), *cells, f"{row['decision_us']:.0f}"]
            )
        if task.is_delay:
            rows.append(["hindsight bound", "-", f"{first.bound:.3f}", "-", "-", "-"])
        headers = "controller", "trainings", *(name for name, _ in columns.values()), "decision, µs"
        return TextTable(title, headers, rows)


def interquartile_mean(values: Floats) -> float:
    """The mean of the middle half, which a few extreme episodes cannot sway."""
    return float(_middle_mean(np.ravel(values)))


def _middle_mean(values: Floats) -> Floats:
    # SciPy cuts whole values. Four copies of each let it cut exactly a quarter of any number.
    return trim_mean(np.repeat(values, 4, axis=-1), 0.25, axis=-1)


def estimate(values: Floats) -> tuple[float, float, float]:
    """The interquartile mean of [trainings, episodes], and the ends of its interval.

    Trainings and episodes are each resampled whole, as every training meets the same episodes.
    """

    def statistic(episodes: Ints, trainings: Ints | None = None, axis: int = -1) -> Floats:
        rows = np.zeros((*episodes.shape[:-1], 1)) if trainings is None else trainings
        drawn = values[rows.astype(int)[..., :, None], episodes.astype(int)[..., None, :]]
        return _middle_mean(drawn.reshape(*episodes.shape[:-1], -1))

    trainings, episodes = values.shape
    samples = (np.arange(episodes), np.arange(trainings))[: 1 + (trainings > 1)]
    low, high = bootstrap(
        samples,
        statistic,
        n_resamples=_RESAMPLES,
        batch=_BATCH,
        method="percentile",
        random_state=np.random.default_rng(0),
    ).confidence_interval
    return interquartile_mean(values), float(low), float(high)
