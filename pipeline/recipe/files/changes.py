"""The ways in which a recipe changes parameters over time: drifts and scenarios."""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime
from functools import partial
from typing import Any

import numpy as np

from pipeline.errors import InputError, listed, quote
from pipeline.formula.expression import TIME, ZERO, Expression, apply, name, number, substitute
from pipeline.model.checks import check_known, check_structure, check_values
from pipeline.model.model import Event, Model
from pipeline.model.overrides import in_days
from pipeline.model.time_unit import DAY
from pipeline.recipe.clock import MAX_DAYS, Clock
from pipeline.recipe.drift import DEFAULT_SD, Drift
from pipeline.recipe.files.events import check_untimed, recipe_events
from pipeline.recipe.files.expressions import RecipeExpressions
from pipeline.recipe.files.groups.tables import member_formulas
from pipeline.recipe.files.plans.follow import read_plan
from pipeline.recipe.recipe import SCENARIO_SWITCH, Scenario, reinterpret
from pipeline.recipe.schema import DriftTable, RecipeTable, ScenarioTable
from pipeline.recipe.stream import SHORTEST_MONTH, Stream
from pipeline.tomlfile import key_path


def read_drifts(table: RecipeTable, streams: tuple[Stream, ...], formulas: RecipeExpressions) -> tuple[Drift, ...]:
    model, drifts = formulas.model, list[Drift]()
    begin = max(0.0, min(float(stream.begin[0]) for stream in streams))
    end = max(float(stream.end[-1]) for stream in streams)
    for key, entry in table.drift.items():
        where = key_path(formulas.file, "drift", key)
        members = _members(key, model, where)
        check_known(members, model.parameters, where, "parameter")
        for member in members:
            check_untimed(member, model, where)
        if twice := [one.parameter for one in drifts if set(members) & set(_members(one.parameter, model, where))]:
            raise InputError(f"{where}: [drift.{twice[0]}] covers it already. Keep one.")
        if all(value is ZERO for value in model.inline([name(member) for member in members], table.priors)):
            raise InputError(f"{where}: {key} is 0, and drift multiplies it. Give it a prior or another value.")
        pulled = any(drift.towards == "threshold" for drift in drifts)
        towards = entry.towards or (
            "threshold"
            if _transmits(model, members, formulas.fitted, end / formulas.clock.unit.days) and not pulled
            else "level"
        )
        free_past = entry.past == "free"
        if free_past and towards == "level":
            raise InputError(
                f'{where}: with past = "free" the data say nothing of a level to pull towards. '
                'Set `towards` to "threshold" or "nothing", or remove `past`.'
            )
        drift = Drift(
            key, *_pace(entry, streams, formulas.clock), towards, end, free_past, begin, entry.forecast_memory_days
        )
        sd = DEFAULT_SD if entry.sd is None else entry.sd
        formulas.hidden[drift.sd_formula] = formulas.positive(sd, "drift", key, "sd")
        ahead = sd if entry.forecast_sd is None else entry.forecast_sd
        formulas.hidden[drift.forecast_sd_formula] = formulas.positive(ahead, "drift", key, "forecast_sd")
        drifts.append(drift)
    return tuple(drifts)


def _pace(entry: DriftTable, streams: tuple[Stream, ...], clock: Clock) -> tuple[float, float]:
    """The days between knots, and the memory. For a slow model on monthly or annual data, periods stand for weeks."""
    period = min(stream.interval for stream in streams)
    slower = period / 7 if clock.unit.days > 7 and period >= SHORTEST_MONTH else 1.0
    every, memory = (
        getattr(entry, key) * (1.0 if key in entry.model_fields_set else slower)
        for key in ("every_days", "memory_days")
    )
    return every, memory


def _members(key: str, model: Model, where: str) -> list[str]:
    """One factor multiplies a parameter in all the groups that the key covers."""
    return [key] if model.structure is None else list(model.structure.members(key, where))


def _transmits(model: Model, members: list[str], fitted: Collection[str], time: float) -> bool:
    """Whether more of the parameter means more new infections, as against fewer or no change."""
    rates = [flow.rate for flow in model.flows if model.is_new_infection(flow)]
    known: dict[str, Any] = dict.fromkeys([*fitted, *model.compartments, *model.forcings], 0.1)
    varied = dict.fromkeys(members, np.array([0.1, 0.2]))
    with np.errstate(all="ignore"):
        found = model.evaluator(rates, [*fitted, *members]).stacked({**known, "t": time, **varied}, (2,))
    return bool(np.nansum(np.diff(found)) > 0)


def drifting_values(drift: Drift, model: Model) -> dict[str, Expression]:
    return {member: _drifting_value(member, drift, model) for member in _members(drift.parameter, model, "")}


def _drifting_value(label: str, drift: Drift, model: Model) -> Expression:
    value, parameter = name(label) * apply("exp", name(drift.forcing)), model.parameters[label]
    if parameter.upper is not None:
        value = apply("min", value, number(parameter.upper))
    return apply("max", value, number(parameter.lower)) if parameter.lower else value


def read_scenario(
    key: str,
    entry: ScenarioTable,
    steady: Model,
    baseline: Model,
    wandering: Mapping[str, Expression],
    formulas: RecipeExpressions,
) -> Scenario:
    if key == "baseline":
        raise InputError(f'{key_path(formulas.file, "scenarios", key)}: "baseline" is the forecast itself. Rename it.')
    at, unit = partial(key_path, formulas.file, "scenarios", key), formulas.clock.unit
    plan = read_plan(entry, formulas, key)
    if plan is not None:
        entry = plan.entry
    if not entry.set and not entry.events:
        raise InputError(f'{at()}: changes nothing. Add set = {{ PARAMETER = "formula" }}, or an event.')
    events = recipe_events(entry.events, formulas, ("scenarios", key, "events"))
    with_events = replace(steady, events=(*steady.events, *events))
    check_structure(with_events, lambda *_: at())
    check_values(with_events, lambda *_: at(), formulas.fitted)
    formulas.used.extend(formula for event in events for formula in event.formulas)
    start = _start(entry, events, formulas, at)
    switch = name(SCENARIO_SWITCH) * apply("step", apply("-", TIME, number(start / unit.days)))
    meanings = dict(wandering)
    acting = steady.reached(_effects(with_events, formulas))
    for parameter, source in member_formulas(entry.set, formulas, "scenarios", key, "set").items():
        keys = "scenarios", key, "set", parameter
        check_known([parameter], steady.parameters, key_path(formulas.file, *keys), "parameter")
        check_untimed(parameter, with_events, key_path(formulas.file, *keys))
        if parameter not in acting:
            raise InputError(
                f"{key_path(formulas.file, *keys)}: changes no flow and no report, and a scenario cannot change the "
                "initial values. Remove it."
            )
        formula = formulas.of_time(plan.fill(formulas.parse(source, *keys)) if plan else source, *keys)
        bounds = steady.parameters[parameter]
        formulas.check_range(formula, bounds.lower, bounds.upper, *keys)
        # A name on the right means its value in the baseline, so that "0.5 * beta" halves beta.
        new = baseline.inline(substitute([formula], wandering), formulas.fitted)[0]
        old = wandering.get(parameter, name(parameter))
        meanings[parameter] = old + (new - old) * switch
    switched = tuple(
        replace(event, moves=tuple(replace(move, rate=move.rate * name(SCENARIO_SWITCH)) for move in event.moves))
        for event in events
    )
    model = reinterpret(replace(steady, events=(*steady.events, *switched)), meanings)
    model = model.with_parameters({SCENARIO_SWITCH: ZERO})
    if not any(SCENARIO_SWITCH in rate.names for rate in model.inline(_effects(model, formulas), [SCENARIO_SWITCH])):
        raise InputError(
            f"{at('set')}: changes no flow and no report. Set a parameter that a flow uses to a new value."
        )
    return Scenario(key, entry.description or _described(entry), start, in_days(model))


def _effects(model: Model, formulas: RecipeExpressions) -> list[Expression]:
    """All that moves people, or decides what is reported."""
    moves = [move for event in model.events for move in event.moves]
    return [*(flow.rate for flow in (*model.flows, *moves)), *map(name, formulas.hidden)]


def _described(entry: ScenarioTable) -> str:
    parts = []
    for label, event in entry.events.items():
        at, moves = (", ".join(map(str, np.atleast_1d(event[key]))) for key in ("at", "move"))
        parts.append(f"{label} ({moves}) at {at}" + (f", repeated every {event['every']}" if "every" in event else ""))
    if entry.set:
        changes = ", ".join(f"{parameter} = {source}" for parameter, source in entry.set.items())
        parts.insert(0, f"{changes} from {entry.start}")
    return listed(parts)


def _start(entry: ScenarioTable, events: Sequence[Event], formulas: RecipeExpressions, at: Callable[..., str]) -> float:
    """In days. A scenario of events alone begins with the first of them."""
    clock = formulas.clock
    times = {event.place: min(formulas.value(time) or 0.0 for time in event.at) * clock.unit.days for event in events}
    if entry.start is None:
        if entry.set:
            raise InputError(f"{at()}: needs `from`, the time from which `set` holds. Add it.")
        return min(times.values())
    start = _moment(entry.start, clock, at("from"))
    for event in events:
        if times[event.place] < start - 1e-6 and all(formulas.value(time) is not None for time in event.at):
            raise InputError(
                f"{event.place} at: comes on {clock.label(times[event.place] + 1)}, before the scenario begins with "
                f"`from = {entry.start}`. Change one of them."
            )
    return start


def _moment(entry: object, clock: Clock, where: str) -> float:
    if not clock.dated and isinstance(entry, int | float) and abs(entry * clock.unit.days) <= MAX_DAYS:
        return float(entry * clock.unit.days)
    if clock.dated and isinstance(entry, date | str):
        with suppress(ValueError):
            day = entry.date() if isinstance(entry, datetime) else entry
            return clock.day(date.fromisoformat(day) if isinstance(day, str) else day)
    undated = "a day number, as the data do" if clock.unit == DAY else f"a number of {clock.unit.plural} from t = 0"
    raise InputError(
        f"{where}: {quote(entry)} will not do. Give {'a date such as 2020-05-04' if clock.dated else undated}."
    )
