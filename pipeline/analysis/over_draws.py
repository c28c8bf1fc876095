"""Rc, its elasticities and thresholds over posterior draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.analysis.each_disease import MOST_DETAILED, TOO_LARGE, among_others
from pipeline.analysis.equilibria.equations import System
from pipeline.analysis.equilibria.invasion import Invasion
from pipeline.analysis.equilibria.search import find_equilibria
from pipeline.analysis.equilibria.stability import Equilibrium, classify
from pipeline.analysis.extinction import affordable_draws, major_outbreak
from pipeline.analysis.options import AnalysisOptions
from pipeline.analysis.reproduction.day_zero import DayZero
from pipeline.analysis.reproduction.diseases import Disease
from pipeline.analysis.reproduction.elasticity import elastic_parameters, elasticities
from pipeline.analysis.reproduction.numbers import ROUGH
from pipeline.analysis.reproduction.thresholds import threshold_draws
from pipeline.analysis.sensitivity import influential
from pipeline.analysis.size import Size, missing_elasticities
from pipeline.arrays import Floats, Values, select
from pipeline.cautions import Caution
from pipeline.formula.expression import number
from pipeline.model.model import Model

# Elasticities and thresholds take many values of Rc for each draw, so they use this many, evenly spaced.
MOST_DRAWS = 2000
# A periodic Rc costs a hundred times as much.
MOST_PERIODIC_DRAWS = 200


@dataclass(frozen=True)
class Interval:
    """Over the `share` of draws in which the quantity exists."""

    lower_95: float
    median: float
    upper_95: float
    share: float


@dataclass(frozen=True)
class DiseaseIntervals:
    disease: Disease
    r0: Interval | None
    rc: Interval | None
    elasticities: dict[str, Interval | None] | None
    # At the posterior medians.
    invasion: Invasion


@dataclass(frozen=True, eq=False, repr=False)
class PosteriorAnalysis:
    model: Model
    draws: int
    r0: Interval | None
    rc: Interval | None
    rc_day_0: Interval | None
    rc_time_average: Interval | None
    chance_above_1: float | None
    # The chances of a major outbreak, from one case and from the first cases; and why there are none.
    major_outbreak: dict[str, Interval | None] | None
    major_outbreak_from_initial: Interval | None
    why_no_major_outbreak: str | None
    diseases: tuple[DiseaseIntervals, ...]
    obstacle: str | None
    disease_free: dict[str, Interval | None] | None
    elasticities: dict[str, Interval | None] | None
    thresholds: dict[str, Interval | None]
    # The model at the posterior medians.
    typical: DayZero
    # How many of the draws the elasticities and thresholds use.
    subset: int
    cautions: tuple[Caution, ...]

    def endemic(self) -> list[Equilibrium]:
        """The endemic equilibria at the posterior medians. None is claimed if the model changes with time."""
        if not self.model.infected or self.typical.basis.kind != "constant" or Size.of(self.model).large:
            return []
        system = System(self.typical)
        return [classify(system, state) for state in system.whole(find_equilibria(system)).T]


def over_draws(model: Model, draws: Values, options: AnalysisOptions) -> PosteriorAnalysis:
    """`draws` holds the fitted parameters, and the forcings of day 0."""
    day_zero = DayZero(model, draws)
    options.check(day_zero)
    reproduction, values, kind = day_zero.reproduction, day_zero.base, day_zero.basis.kind
    rc = np.broadcast_to(day_zero.rc(rtol=ROUGH), day_zero.size)
    exists = np.isfinite(rc)
    state = reproduction.state(values)
    disease_free = None
    if model.infected and not np.isnan(state).all():
        disease_free = _intervals(dict(zip(model.compartments, state, strict=True)))
    count = min(day_zero.size, MOST_PERIODIC_DRAWS if day_zero.periodic else MOST_DRAWS)
    some = DayZero(model, select(draws, np.linspace(0, day_zero.size - 1, count).astype(np.intp)))
    typical = DayZero(model, {label: float(np.median(x)) for label, x in draws.items()})
    obstacle = None if exists.all() else reproduction.obstacle(values)
    cautions = list(day_zero.basis.cautions)
    if kind != "constant":
        text = "The model changes with time, so no endemic equilibrium is claimed."
        cautions.append(Caution("changes_with_time", "note", text))
    if exists.any() and obstacle:
        text = f"R0 and Rc are those of {exists.mean():.1%} of the draws. The others have none, since {obstacle}."
        cautions.append(Caution("draws_without_r0", "warning", text))
    size, used = Size.of(model), influential(model)
    elastic = [label for label in elastic_parameters(some) if label in used]
    chosen = size.affordable(elastic, periodic=day_zero.periodic, draws=count, fitted=draws)
    parts = ["endemic equilibria"] if size.large and kind == "constant" else []
    cautions += size.caution([*parts, *missing_elasticities(chosen, elastic)])
    few = np.linspace(0, day_zero.size - 1, min(day_zero.size, affordable_draws(model))).astype(np.intp)
    outbreak = major_outbreak(DayZero(model, select(draws, few))) if exists.any() else None
    return PosteriorAnalysis(
        model=model,
        draws=day_zero.size,
        r0=_interval(reproduction.r0(values, rc)),
        rc=_interval(rc),
        rc_day_0=_interval(reproduction.rc_day_0(values)) if exists.any() else None,
        rc_time_average=_interval(rc if kind == "constant" else reproduction.rc_time_average(values)),
        chance_above_1=float((rc[exists] > 1).mean()) if exists.any() else None,
        major_outbreak=_intervals(outbreak.chances) if outbreak else None,
        major_outbreak_from_initial=_interval(outbreak.from_initial) if outbreak else None,
        why_no_major_outbreak=outbreak.obstacle if outbreak else obstacle,
        diseases=_each_disease(day_zero, some, typical, chosen) if exists.any() else (),
        obstacle=obstacle,
        disease_free=disease_free,
        elasticities=_intervals(elasticities(some, labels=chosen)) if exists.any() else None,
        thresholds=_intervals({label: threshold_draws(some, label) for label in options.threshold_labels(some)}),
        typical=typical,
        subset=count,
        cautions=tuple(cautions),
    )


def _each_disease(
    day_zero: DayZero, some: DayZero, typical: DayZero, labels: Sequence[str]
) -> tuple[DiseaseIntervals, ...]:
    reproduction = day_zero.reproduction
    if len(reproduction.diseases) < 2:
        return ()
    r0, rc = (reproduction.by_disease(day_zero.base, controls=controls) for controls in (False, True))
    medians = {label: number(x) for label, x in typical.draws.items() if label in typical.declared.parameters}
    at_medians = typical.declared.with_parameters(medians)
    found, large = [], Size.of(typical.declared).large
    for disease in reproduction.diseases:
        detailed = len(reproduction.diseases) <= MOST_DETAILED and not large
        slopes = _intervals(elasticities(some, disease, labels)) if detailed else None
        entry = TOO_LARGE if large else among_others(at_medians, disease, reproduction.diseases)
        found.append(DiseaseIntervals(disease, _interval(r0[disease.name]), _interval(rc[disease.name]), slopes, entry))
    return tuple(found)


def _intervals(draws: Mapping[str, Floats]) -> dict[str, Interval | None]:
    return {label: _interval(x) for label, x in draws.items()}


def _interval(draws: Floats) -> Interval | None:
    if not (exists := np.isfinite(draws)).any():
        return None
    lower, median, upper = np.quantile(draws[exists], [0.025, 0.5, 0.975]).tolist()
    return Interval(lower, median, upper, float(exists.mean()))
