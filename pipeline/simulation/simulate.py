"""Run a model forwards, once or over a sweep, and find each compartment's peak."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from numbers import Real
from typing import TYPE_CHECKING

from pipeline.arrays import Floats
from pipeline.cautions import Caution, Qualified
from pipeline.durations import parse_days
from pipeline.errors import InputError, quote, suggest
from pipeline.formula.expression import name
from pipeline.formula.notation import as_text
from pipeline.model.cautions import model_cautions
from pipeline.model.model import Model
from pipeline.model.overrides import Changes, ModelSource, changeable, changed, entry_place, first_member
from pipeline.model.strata.structure import table_columns
from pipeline.model.time_unit import DAY, TimeUnit
from pipeline.option_names import on_command_line, option
from pipeline.simulation.groups import with_sums
from pipeline.simulation.timeline import check_events_happen, default_span, event_times, grid_step, rows_per_unit
from pipeline.simulation.trajectory import METHODS, Trajectory, return_from_nothing, run
from pipeline.solver.batch import Solver

if TYPE_CHECKING:
    import pandas as pd

# The most rows in a run, runs in a sweep, and numbers in all, which then take about 400 MB.
MAX_ROWS, MAX_RUNS, MAX_NUMBERS = 100_000, 200, 50_000_000
# The shortest run, in the model's unit.
SHORTEST = 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Qualified):
    """`varied` names what a sweep changes, such as `beta` or `I(0)`; `settings` holds its values for each run.

    `models` have those values.
    """

    model: Model
    varied: tuple[str, ...]
    settings: tuple[tuple[float | str, ...], ...]
    models: tuple[Model, ...]
    runs: tuple[Trajectory, ...]
    cautions: tuple[Caution, ...]

    @cached_property
    def table(self) -> "pd.DataFrame":
        """The varied values, `t` and the compartments, for each run."""
        import pandas as pd

        parts = [
            dict(zip(self.varied, setting, strict=True))
            | {"t": one.times[one.daily]}
            | dict(zip(table_columns(self.model), one.states[one.daily].T, strict=True))
            | imported_outputs(model, one.times[one.daily], one.states[one.daily])
            for setting, model, one in zip(self.settings, self.models, self.runs, strict=True)
        ]
        return pd.concat(map(pd.DataFrame, parts), ignore_index=True)

    @cached_property
    def peaks(self) -> "pd.DataFrame":
        """The varied values, then `compartment`, `peak`, its time `t`, and the `final` value."""
        import pandas as pd

        rows = [
            (*setting, *row)
            for setting, one in zip(self.settings, self.runs, strict=True)
            for row in zip(table_columns(self.model), one.peaks, one.peak_times, one.states[-1], strict=True)
        ]
        return pd.DataFrame(rows, columns=[*self.varied, "compartment", "peak", "t", "final"])

    def label(self, index: int) -> str:
        values = (value if isinstance(value, str) else f"{value:.10g}" for value in self.settings[index])
        return ", ".join(f"{name} = {value}" for name, value in zip(self.varied, values, strict=True))

    def __repr__(self) -> str:
        return f"Simulation of {self.model.name}\n{self.peaks.to_string(index=False)}"


def imported_outputs(model: Model, times: Floats, states: Floats) -> dict[str, Floats]:
    """The columns of an imported model's species that are not compartments, from `states[row, column]`."""
    if not (labels := model.imported.outputs):
        return {}
    values = {"t": times} | dict(zip(model.compartments, states.T, strict=True))
    return dict(zip(labels, model.evaluator([name(x) for x in labels]).stacked(values, times.shape), strict=True))


def simulate(
    model: ModelSource,
    days: float | str | None = None,
    *,
    set: Changes | None = None,
    vary: Mapping[str, Sequence[float | str]] | None = None,
    method: str = "auto",
    step: float | None = None,
) -> Simulation:
    """A run for every combination of the values in `vary`. `workflows.simulate` describes the keywords."""
    changes, vary = set or {}, vary or {}
    base = changed(model, changes)
    unit = base.time_unit
    _check_method(method, step, unit)
    labels = _varied_labels(base, changes, vary)
    models = [changed(base, dict(zip(labels, values, strict=True)), "vary") for values in product(*vary.values())]
    span = default_span(models) if days is None else check_days(days, unit) / unit.days
    _check_size(models, span, method)
    cautions = list(model_cautions(base))
    for one in models:
        cautions += check_events_happen(one, span)
    runs = tuple(run(Solver(one), span, method, step) for one in models)
    cautions += [Caution("negative_compartment", "warning", one.warning) for one in runs if one.warning]
    returns = [time for one in runs if (time := return_from_nothing(base, one)) is not None]
    if returns:
        text = (
            f"Infection comes back {unit.at(min(returns), 3)} from far less than one case, so a real one would have "
            "died out. Do not rely on the time or the size of what follows. Add a small flow of imported cases."
        )
        cautions.append(Caution("return_from_nothing", "warning", text))
    varied = tuple(f"{label}(0)" if first_member(base, label) in base.compartments else label for label in labels)
    settings = tuple(tuple(_setting(one, label) for label in labels) for one in models)
    return Simulation(
        base,
        varied,
        settings,
        tuple(models),
        tuple(with_sums(base, one) for one in runs),
        tuple(dict.fromkeys(cautions)),
    )


def check_days(days: object, unit: TimeUnit = DAY) -> float:
    """The days in a number, or in text such as `10y`, if a model in this unit can run for so long."""
    found = parse_days(days, option("days"))
    if not SHORTEST <= found / unit.days <= _longest(unit):
        raise InputError(
            f"{option('days')} cannot be {quote(days)}. Give a positive length, up to {_longest(unit):,} {unit.plural}."
        )
    return found


def _longest(unit: TimeUnit) -> int:
    return MAX_ROWS // rows_per_unit(unit, "auto")


def _setting(model: Model, label: str) -> float | str:
    """A varied value as a number, or as its formula if that uses names."""
    label = first_member(model, label)
    value = model.initial[label] if label in model.compartments else model.parameters[label].value
    return as_text(value) if value.names else float(model.evaluator([value])({})[0])


def _varied_labels(model: Model, changes: Changes, vary: Mapping[str, Sequence[float | str]]) -> list[str]:
    labels = [changeable(model, label, option("vary")) for label in vary]
    fixed = [changeable(model, label, option("set")) for label in changes]
    for label, values in zip(labels, vary.values(), strict=True):
        if label in fixed or labels.count(label) > 1:
            raise InputError(f"{option('vary')}: {quote(label)} is set or varied twice. Give it once.")
        if isinstance(values, str | Real) or not len(values):
            example = f"{label}=0.1,0.2" if on_command_line() else "[0.1, 0.2]"
            raise InputError(f"{entry_place('vary', label)}: needs a list of values, such as {example}.")
    if (runs := math.prod(map(len, vary.values()))) > MAX_RUNS:
        raise InputError(f"{option('vary')}: {runs:,} runs are too many. Give fewer values, for at most {MAX_RUNS}.")
    return labels


def _check_size(models: Sequence[Model], span: float, method: str) -> None:
    unit = models[0].time_unit
    if span > _longest(unit):
        raise InputError(
            f"{models[0].file}: its events need a run of {span:g} {unit.plural}, and the limit is {_longest(unit):,}. "
            "Give them earlier times."
        )
    grid = max(span / grid_step(span, unit), span * rows_per_unit(unit, method))
    points = sum(grid + 2 * event_times(model, span).size for model in models)
    if points * len(models[0].compartments) > MAX_NUMBERS:
        raise InputError(
            f"{option('vary' if models[1:] else 'days')}: {len(models):,} runs of {span:g} {unit.plural} are too many "
            f"numbers to hold. Give fewer values, or fewer {option('days')}."
        )


def _check_method(method: str, step: float | None, unit: TimeUnit) -> None:
    if method in ("exact", "binomial"):
        raise InputError(f"{option('method', method)} goes with {option('stochastic', True)}. Add that, or remove it.")
    if method not in METHODS:
        raise InputError(f"{option('method')} cannot be {quote(method)}. {suggest(str(method), METHODS)}")
    if step is None:
        return
    if method != "rk4":
        raise InputError(
            f"{option('step')} goes with {option('method', 'rk4')}, since the other methods choose their own steps."
        )
    if not (isinstance(step, Real) and 0 < step <= 1):
        raise InputError(
            f"{option('step')} cannot be {quote(step)}. Give a number of {unit.plural} above 0, and at most 1."
        )
