"""The figures of a plan."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from pipeline.control.problem import Problem
from pipeline.control.solve import Solution
from pipeline.model.strata.structure import as_written
from pipeline.output.figures.analysis import axis_title
from pipeline.output.figures.style import BLUE, GREY, INK, ORANGE, PALETTE, date_axis, drawing, log_axis
from pipeline.output.folder.figure_files import written
from pipeline.output.plans.tables import curve, epidemic_table, instants, is_dated, strategy_name

MOST_PANELS, MOST_LABELS = 12, 16
# An interval that reaches this many times the highest median is drawn on a logarithmic axis.
WIDE = 5
# A strategy that is never the best in this share of the draws is left out of the curves.
UNLIKELY = 0.02
_STYLES, _MARKERS = ("-", "--", ":", "-."), "os^Dv"


def plan_figures(solution: Solution, suffix: str) -> tuple[dict[str, bytes], dict[str, str]]:
    """The content and the caption of each figure, by its path."""
    problem, captions = solution.problem, {}
    bands = " Lines are medians, and bands hold 95% of the draws." if solution.information else ""

    def draw(folder: Path) -> None:
        def sheet(stem: str, caption: str, height: float) -> Any:
            captions[f"figures/{stem}.{suffix}"] = caption
            return drawing(folder / f"{stem}.{suffix}", height=height)

        families, compartments = problem.families[:MOST_PANELS], _compartments(problem)
        with sheet("controls", "The controls. Dotted lines are their bounds.", 1 + 1.6 * len(families)) as figure:
            _controls(figure, solution, families)
        height = 0.9 + 2 * -(-len(compartments) // 2)
        with sheet("epidemic", f"The epidemic with the plan and without it.{bands}", height) as figure:
            _epidemic(figure, solution, compartments)
        if solution.strategies is not None:
            caption = (
                "The cost-effectiveness plane. The line joins the efficient strategies, and its slopes are the ICERs."
            )
            with sheet("cost_effectiveness", caption, 5.2) as figure:
                _plane(figure, solution)
        if solution.acceptability is not None:
            with sheet("acceptability", "The chance that each strategy is the best.", 4.6) as figure:
                _acceptability(figure, solution)

    return written(draw, "figures/"), captions


def _compartments(problem: Problem) -> list[str]:
    """The infected come first."""
    declared = as_written(problem.model).compartments
    infected = {label.partition("[")[0].partition(".")[0] for label in problem.model.infected}
    return sorted(declared, key=lambda label: label not in infected)[:MOST_PANELS]


def _time_axis(axes: Axes, problem: Problem, ticks: int) -> None:
    axes.set_xlim(*instants(problem, np.array([problem.start, problem.end])))
    if is_dated(problem):
        date_axis(axes, ticks)
    else:
        axes.set_xlabel(problem.model.time_unit.axis_label)


def _plain_numbers(axis: Any) -> None:
    axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:,.10g}" if abs(x) < 1e10 else f"{x:.3g}"))


def _controls(figure: Figure, solution: Solution, families: list[str]) -> None:
    problem, (times, values) = solution.problem, curve(solution)
    panels = figure.subplots(len(families), sharex=True, squeeze=False)[:, 0]
    for axes, family in zip(panels, families, strict=True):
        members = [(i, control) for i, control in enumerate(problem.controls) if control.family == family]
        for k, (i, control) in enumerate(members):
            style = _STYLES[k % len(_STYLES)]
            axes.plot(
                instants(problem, times), values[:, i], color=PALETTE[k % len(PALETTE)], ls=style, label=control.name
            )
        highest = max(values[:, i].max() for i, _ in members)
        for lower, upper in {(control.lower, control.upper) for _, control in members}:
            axes.axhline(lower, color=GREY, ls=":", lw=1, zorder=1)
            # A bound far above the plan would flatten it, unless the control is all but unused.
            if not 1e-3 * (upper - lower) < highest - lower < (upper - lower) / WIDE:
                axes.axhline(upper, color=GREY, ls=":", lw=1, zorder=1)
        declared = as_written(problem.model)
        axes.set_title(axis_title(declared, family) if family in declared.parameters else family, loc="left")
        _plain_numbers(axes.yaxis)
        if 1 < len(members) <= MOST_LABELS:
            axes.legend(fontsize=8, ncols=-(-len(members) // 6), loc="upper left", bbox_to_anchor=(1, 1))
    _time_axis(panels[-1], problem, 8)


def _epidemic(figure: Figure, solution: Solution, compartments: list[str]) -> None:
    problem, table = solution.problem, epidemic_table(solution)
    panels = figure.subplots(-(-len(compartments) // 2), min(2, len(compartments)), squeeze=False).ravel()
    limits = {limit.text.strip(): limit.most for limit in problem.limits}
    for axes, label in zip(panels, compartments, strict=False):
        own = table[table["compartment"] == label]
        for scenario, colour, style in ("no control", ORANGE, "--"), ("plan", BLUE, "-"):
            rows = own[own["scenario"] == scenario]
            times = instants(problem, rows["t"].to_numpy())
            axes.plot(times, rows.get("value", rows.get("median")), color=colour, ls=style, label=scenario)
            if "median" in rows:
                axes.fill_between(times, rows["lower_95"], rows["upper_95"], color=colour, alpha=0.15, lw=0)
        if label in limits:
            axes.axhline(limits[label], color=INK, ls=":", lw=1, label="limit")
        axes.set_title(label, loc="left")
        _count_axis(axes, own)
        _time_axis(axes, problem, 4)
    for axes in panels[len(compartments) :]:
        axes.remove()
    keys = {line.get_label(): line for axes in figure.axes for line in axes.get_lines()}
    figure.legend(list(keys.values()), list(map(str, keys)), loc="outside upper right", ncols=3)


def _count_axis(axes: Axes, rows: pd.DataFrame) -> None:
    if "median" in rows and rows["upper_95"].max() > WIDE * rows["median"].max() > 0:
        axes.set_yscale("log")
        axes.set_ylim(bottom=max(rows["lower_95"].min(), 1e-6 * rows["upper_95"].max()))
        axes.set_title("log scale", loc="right", fontsize=8, color="#555555")
        log_axis(axes.yaxis)
    else:
        _plain_numbers(axes.yaxis)


def _plane(figure: Figure, solution: Solution) -> None:
    """Strategies often lie close together, so a legend names them."""
    axes, strategies = figure.subplots(), solution.strategies or []
    efficient = [(one.averted, one.spending) for one in strategies if one.verdict == "efficient"]
    axes.plot(*np.transpose(sorted([(0.0, 0.0), *efficient])), color=GREY, lw=1)
    for k, one in enumerate(strategies):
        is_efficient, colour = one.verdict == "efficient", PALETTE[k % len(PALETTE)]
        label = strategy_name(one.controls) + ("" if is_efficient else f" ({one.verdict})")
        if not is_efficient and len(strategies) > MOST_LABELS:
            colour, label = GREY, ""
        marker, fill = _MARKERS[k % len(_MARKERS)], colour if is_efficient else "none"
        axes.plot(one.averted, one.spending, marker, ms=8, mec=colour, mfc=fill, mew=1.4, label=label)
    axes.set(xlabel=f"{solution.problem.effect_name} averted", ylabel="spending")
    axes.locator_params(axis="x", nbins=6)
    _plain_numbers(axes.xaxis)
    _plain_numbers(axes.yaxis)
    if axes.get_legend_handles_labels()[1]:
        figure.legend(loc="outside lower center", ncols=2, fontsize=9)


def _acceptability(figure: Figure, solution: Solution) -> None:
    curves, axes = solution.acceptability, figure.subplots()
    assert curves is not None
    likely = [(one, x) for one, x in zip(curves.strategies, curves.chances, strict=True) if x.max() >= UNLIKELY]
    for k, (strategy, chances) in enumerate(likely):
        style = _STYLES[k // len(PALETTE) % len(_STYLES)]
        axes.plot(
            curves.willingness[1:],
            chances[1:],
            color=PALETTE[k % len(PALETTE)],
            ls=style,
            label=strategy_name(strategy),
        )
    axes.set(xscale="log", ylim=(-0.02, 1.02), ylabel="chance of being the best")
    axes.set_xlabel(f"willingness to pay, for each of the {solution.problem.effect_name} averted")
    log_axis(axes.xaxis)
    figure.legend(loc="outside lower center", ncols=3, fontsize=9)
