"""The figures of a stochastic simulation: the fan of its runs, and the distribution of their outcomes."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from pipeline.arrays import Floats
from pipeline.model.strata.structure import as_written
from pipeline.output.figures.style import BLUE, INK, PALETTE, drawing
from pipeline.simulation.stochastic.simulate import Ensembles

# The most compartments drawn, settings named in a legend, single runs drawn, and bars in a histogram.
MOST_PANELS, MOST_KEYS, MOST_RUNS, MOST_BARS = 24, 12, 20, 60
# Once infection has ended in every run, the figure goes on for this multiple of that time.
AFTERMATH = 1.1


def draw_ensembles(found: Ensembles, folder: Path, suffix: str) -> None:
    labels = as_written(found.equations.model).compartments[:MOST_PANELS]
    columns = 2 if len(labels) == 4 else min(len(labels), 3 if len(labels) <= 12 else 4)
    rows = math.ceil(len(labels) / columns)
    with drawing(folder / f"runs.{suffix}", max(7.5, 3.2 * columns), 1.2 + 2.5 * rows) as figure:
        for i, label in enumerate(labels):
            axes = figure.add_subplot(rows, columns, i + 1)
            _fan(axes, found, i)
            axes.set(title=label, xlim=(0, _shown_until(found)))
            if i >= len(labels) - columns:
                axes.set_xlabel(found.equations.model.time_unit.axis_label)
        keys: list[Any] = [Line2D([], [], color=BLUE, label="median")]
        keys += [Patch(color=BLUE, alpha=a, linewidth=0, label=f"{w}% of runs") for w, a in ((50, 0.45), (95, 0.17))]
        keys += [Line2D([], [], color=BLUE, linewidth=0.5, label="single runs")]
        _legend(figure, found, keys)
    if found.each[0].outcomes:
        with drawing(folder / f"outcomes.{suffix}", 10, 3.6) as figure:
            _outcomes(figure, found)


def _colour(found: Ensembles, index: int) -> Any:
    count = len(found.each)
    return PALETTE[index] if count <= 4 else colormaps["viridis"](0.85 * index / (count - 1))


def _shown_until(found: Ensembles) -> float:
    times = found.each[0].times
    ends = np.concatenate([one.outcomes.extinction_time if one.outcomes else [np.nan] for one in found.each])
    return float(min(times[-1], max(AFTERMATH * ends.max(), times[1])) if np.isfinite(ends).all() else times[-1])


def _fan(axes: Axes, found: Ensembles, column: int) -> None:
    for i, (one, solved) in enumerate(zip(found.each, found.equations.runs, strict=True)):
        colour, values = _colour(found, i), one.states[:, :, column]
        low, lower, middle, upper, high = np.quantile(values, [0.025, 0.25, 0.5, 0.75, 0.975], axis=0, method="nearest")
        axes.fill_between(one.times, low, high, color=colour, alpha=0.17, linewidth=0)
        if len(found.each) == 1:
            axes.fill_between(one.times, lower, upper, color=colour, alpha=0.32, linewidth=0)
            axes.plot(one.times, values[:MOST_RUNS].T, color=colour, linewidth=0.4, alpha=0.6)
        axes.plot(one.times, middle, color=colour, linewidth=1.8)
        axes.plot(solved.times, solved.states[:, column], "--", color=colour if found.each[1:] else INK, linewidth=1.3)
    axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-4, 7))


def _outcomes(figure: Figure, found: Ensembles) -> None:
    sizes, peaks, ended = figure.subplots(1, 3)
    for axes, field, label in (sizes, "final_size", "new infections"), (peaks, "peak", "most infected at once"):
        values = [getattr(one.outcomes, field) for one in found.each]
        edges = _bars(np.concatenate(values))
        for i, own in enumerate(values):
            shares, colour = np.histogram(own, edges)[0] / own.size, _colour(found, i)
            axes.stairs(shares, edges, color=colour, fill=len(values) == 1, alpha=0.7)
            expected = getattr(found.deterministic[i], field)[0]
            axes.axvline(expected, color=colour if values[1:] else INK, linestyle="--", linewidth=1.3)
        axes.set(xlabel=label, ylabel="share of runs")
        axes.locator_params(axis="x", nbins=5)
    for i, one in enumerate(found.each):
        ended.plot(one.times, one.extinct, color=_colour(found, i))
    unit = found.equations.model.time_unit
    ended.set(xlabel=unit.axis_label, ylabel="share of runs with nobody infected", ylim=(0, 1.02))
    ended.set_xlim(0, _shown_until(found))
    for axes, title in (sizes, "Final size"), (peaks, "Peak"), (ended, "Extinction"):
        axes.set_title(title)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    _legend(figure, found, [])


def _bars(counts: Floats) -> Floats:
    """Edges between whole numbers, so that every bar holds as many of them."""
    width = max(1, math.ceil((np.ptp(counts) + 1) / MOST_BARS))
    return np.arange(counts.min() - 0.5, counts.max() + width, width)


def _legend(figure: Figure, found: Ensembles, keys: list[Any]) -> None:
    """`keys` are for a single setting. A sweep names its settings instead."""
    if found.each[1:]:
        shown = np.unique(np.linspace(0, len(found.each) - 1, MOST_KEYS).round().astype(int)).tolist()
        # Matplotlib hides a label that begins with an underscore.
        named = [Line2D([], [], color=_colour(found, i), label=f" {found.equations.label(i)}") for i in shown]
        keys = named + [Patch(color=INK, alpha=0.17, linewidth=0, label="95% of runs") for _ in keys[:1]]
    keys = [*keys, Line2D([], [], color=INK, linestyle="--", label="differential equations")]
    figure.legend(handles=keys, loc="outside lower center", ncols=min(len(keys), 3))
