"""Rc, its elasticities and thresholds over posterior draws."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pipeline.analysis.elasticity import elasticities
from pipeline.analysis.request import Request
from pipeline.analysis.sensitivity import influential
from pipeline.analysis.setting import Setting
from pipeline.analysis.thresholds import threshold_draws
from pipeline.arrays import Floats, Values
from pipeline.model.model import Model

# Elasticities and thresholds take many values of Rc for each draw, so they use this many, evenly spaced.
MOST_DRAWS = 2000


@dataclass(frozen=True)
class Interval:
    """Over the `share` of draws in which the quantity exists."""

    lower_95: float
    median: float
    upper_95: float
    share: float


@dataclass(frozen=True, eq=False, repr=False)
class UncertainChapter:
    model: Model
    draws: int
    r0: Interval | None
    rc: Interval | None
    chance_above_1: float | None
    obstacle: str | None
    disease_free: dict[str, Interval | None] | None
    elasticities: dict[str, Interval | None] | None
    thresholds: dict[str, Interval | None]
    # The model at the posterior medians.
    typical: Setting


def over_draws(model: Model, draws: Values, request: Request) -> UncertainChapter:
    """`draws` holds the fitted parameters, and the forcings of day 0."""
    setting = Setting(model, draws)
    request.check(setting)
    rc = np.broadcast_to(setting.rc(), setting.size)
    state = setting.reproduction.disease_free(setting.base)
    chosen = np.linspace(0, setting.size - 1, min(setting.size, MOST_DRAWS)).astype(np.intp)
    some = Setting(model, {label: x[chosen] if np.size(x) > 1 else x for label, x in draws.items()})
    used, exists = influential(model), np.isfinite(rc)
    slopes = {label: x for label, x in elasticities(some).items() if label in used} if exists.any() else None
    resting = (
        dict(zip(model.compartments, state, strict=True)) if model.infected and not np.isnan(state).all() else None
    )
    return UncertainChapter(
        model=model,
        draws=setting.size,
        r0=_interval(setting.reproduction.r0(setting.base)),
        rc=_interval(rc),
        chance_above_1=float((rc[exists] > 1).mean()) if exists.any() else None,
        obstacle=setting.reproduction.obstacle(setting.base),
        disease_free=None if resting is None else _intervals(resting),
        elasticities=None if slopes is None else _intervals(slopes),
        thresholds=_intervals({label: threshold_draws(some, label) for label in request.threshold_labels(some)}),
        typical=Setting(model, {label: float(np.median(x)) for label, x in draws.items()}),
    )


def _intervals(draws: Mapping[str, Floats]) -> dict[str, Interval | None]:
    return {label: _interval(x) for label, x in draws.items()}


def _interval(draws: Floats) -> Interval | None:
    if not (exists := np.isfinite(draws)).any():
        return None
    lower, median, upper = np.quantile(draws[exists], [0.025, 0.5, 0.975]).tolist()
    return Interval(lower, median, upper, float(exists.mean()))
