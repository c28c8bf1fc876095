"""A stochastic simulation as text, files and figures."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pipeline.arrays import Flags, Floats
from pipeline.model.strata.structure import as_written
from pipeline.model.time_unit import TimeUnit
from pipeline.output.document.blocks import Block, Table, digits
from pipeline.output.document.events import time_blocks
from pipeline.output.folder.other_kinds import write_folder
from pipeline.output.folder.tables import csv_bytes
from pipeline.simulation.stochastic.ensemble import Outcomes
from pipeline.simulation.stochastic.simulate import Ensembles

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ["mean", "2.5%", "median", "97.5%", "equations"]
# An outbreak is called minor if it infects under this share of what the differential equations give.
MINOR_SHARE = 0.1
# The equations must give this many infections for minor and major outbreaks to be told apart.
FEWEST_FOR_MAJOR = 20


def stochastic_blocks(found: Ensembles) -> Iterator[Block]:
    equations, plan, request = found.equations, found.plan, found.request
    model, unit, span = equations.model, equations.model.time_unit, found.each[0].times[-1]
    how = "exact, event by event" if plan.step is None else f"binomial, in steps of {plan.step:.4g} {unit.plural}"
    yield (
        f"{model.name} to {unit.moment(span)}: {request.runs:,} stochastic run{'s' * (request.runs > 1)} with the seed "
        f"{request.seed}. The method is {how}, {plan.reason}."
    )
    yield from time_blocks(model)
    for i, (one, solved) in enumerate(zip(found.each, equations.runs, strict=True)):
        if equations.varied:
            yield f"With {equations.label(i)}:"
        labels = as_written(model).compartments
        rows = [(x, *_spread(one.states[:, -1, k]), digits(solved.states[-1, k], 4)) for k, x in enumerate(labels)]
        yield Table([unit.at(span), *_COLUMNS], rows)
        if one.outcomes:
            yield from _outcome_blocks(one.outcomes, found.deterministic[i], unit, span)


def _outcome_blocks(runs: Outcomes, expected: Outcomes, unit: TimeUnit, span: float) -> Iterator[Block]:
    ended = np.isfinite(runs.extinction_time)
    rows = [
        ("new infections", *_spread(runs.final_size), digits(expected.final_size[0], 4)),
        ("most infected at once", *_spread(runs.peak), digits(expected.peak[0], 4)),
        (f"that peak, {unit.heading}", *_spread(runs.peak_time), digits(expected.peak_time[0], 4)),
    ]
    if ended.any():
        rows.append((f"extinction, {unit.heading}", *_spread(runs.extinction_time[ended]), ""))
    yield Table(["outcome", *_COLUMNS], rows)
    text = f"Infection has died out by {unit.moment(span)} in {_share(ended)}."
    if 0 < ended.mean() < 1:
        text += " The times of extinction are of those runs alone, and the others may infect more."
    yield text
    few = MINOR_SHARE * expected.final_size[0]
    minor = ended & (runs.final_size < few)
    if expected.final_size[0] >= FEWEST_FOR_MAJOR and 0 < minor.mean() < 1:
        yield (
            f"It ends with under {few:,.0f} new infections, a tenth of what the equations give, in {_share(minor)}. "
            f"The other runs have {digits(runs.final_size[~minor].mean(), 4)} on average."
        )


def _spread(values: Floats) -> list[str]:
    return [digits(x, 4) for x in (values.mean(), *np.quantile(values, [0.025, 0.5, 0.975], method="nearest"))]


def _share(flags: Flags) -> str:
    """With its Monte Carlo error."""
    share, runs = flags.mean(), flags.size
    if share in (0, 1):
        return f"{'all' if share else 'none of the'} {runs:,} runs" if runs > 1 else "the run" if share else "no run"
    return f"{share:.1%} of the runs (standard error {np.sqrt(share * (1 - share) / runs):.1%})"


def save_stochastic(
    found: Ensembles, tables: Mapping[str, "pd.DataFrame | None"], folder: Path, figure_format: str | None
) -> None:
    files = {f"{stem}.csv": csv_bytes(table) for stem, table in tables.items() if table is not None}
    if figure_format:
        from pipeline.output.figures.stochastic import draw_ensembles
        from pipeline.output.folder.figure_files import written

        files |= written(lambda place: draw_ensembles(found, place, figure_format), "figures/")
    write_folder(folder, "simulation", files)
