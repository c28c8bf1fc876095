"""An analysis as the plain numbers, lists and tables that `--json` prints."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import is_dataclass
from typing import Any

import numpy as np

from pipeline.analysis.analyze import ModelAnalysis
from pipeline.analysis.each_disease import DiseaseNumbers
from pipeline.analysis.over_draws import DiseaseIntervals, Interval, PosteriorAnalysis
from pipeline.analysis.reproduction.day_zero import DayZero
from pipeline.analysis.symbolic.next_generation import SymbolicNextGeneration
from pipeline.cautions import Caution, is_trusted, note_texts, warning_texts
from pipeline.formula.expression import Expression, name
from pipeline.formula.notation import as_text, length
from pipeline.output.equations import LONGEST, right_hand_sides


def model_facts(analysis: ModelAnalysis, cautions: Sequence[Caution]) -> dict[str, Any]:
    model, day_zero, dynamics = analysis.model, analysis.day_zero, analysis.dynamics
    large, outbreak = analysis.size.large, analysis.major_outbreak
    matrices, formulas = None if large else analysis.matrices, analysis.rc_formulas
    free = dynamics and dynamics.disease_free
    equilibria = dynamics.endemic if dynamics else ()
    facts = {
        "R0": analysis.r0,
        "Rc": analysis.rc,
        "Rc_day_0": analysis.rc_day_0,
        "Rc_time_average": analysis.rc_time_average,
        "basis": _basis(day_zero),
        "diseases": [_disease(one, lambda value: value) for one in analysis.diseases],
        "disease_free": None if day_zero.disease_free is None else day_zero.named(day_zero.disease_free),
        "endemic": equilibria if model.infected else [],
        "shares": analysis.shares,
        "major_outbreak": outbreak and {label: chance[0] for label, chance in outbreak.chances.items()},
        "major_outbreak_from_initial": outbreak and outbreak.from_initial[0],
        "why_no_major_outbreak": outbreak.obstacle if outbreak else analysis.obstacle,
        "elasticities": analysis.elasticities,
        "thresholds": {label: found.value for label, found in analysis.thresholds.items()},
        "why_no_Rc": analysis.obstacle,
        **_qualifications(cautions),
        "time_unit": model.time_unit.name or model.time_unit.days,
        "parameters": {label: day_zero.base[label] for label in model.parameters if label in day_zero.base},
        "equations": None if large else right_hand_sides(model),
        "flows": [
            {"name": f.name, "from": f.source, "to": f.target, "rate": None if large else f.rate} for f in model.flows
        ],
        "positivity": dynamics and dynamics.positivity,
        "populations": [{**vars(found), "bound": found.bound} for found in dynamics.populations] if dynamics else [],
        "disease_free_stability": free and {key: value for key, value in vars(free).items() if key != "state"},
        "next_generation": matrices and {"infected": matrices.infected, "F": matrices.f, "V": matrices.v},
        "formulas": formulas
        and {
            "F": formulas.f,
            "V": formulas.v,
            "Rc": _radius(formulas),
            "R0": _radius(analysis.r0_formulas if model.controls else formulas),
        },
        "global_stability": dynamics and dynamics.global_stability,
        "bifurcation": analysis.bifurcation,
        "sensitivity": analysis.sensitivity,
        "maps": analysis.maps() if analysis.options.maps else [],
    }
    if not model.infected:
        facts["equilibria"] = equilibria
    return _plain(facts)


def posterior_facts(analysis: PosteriorAnalysis, cautions: Sequence[Caution]) -> dict[str, Any]:
    """The usual keys hold medians. A quantity that most draws lack is null there, and `intervals` has the rest."""
    intervals: dict[str, Any] = {
        "R0": analysis.r0,
        "Rc": analysis.rc,
        "Rc_day_0": analysis.rc_day_0,
        "Rc_time_average": analysis.rc_time_average,
        "disease_free": analysis.disease_free,
        "major_outbreak": analysis.major_outbreak,
        "major_outbreak_from_initial": analysis.major_outbreak_from_initial,
        "elasticities": analysis.elasticities,
        "thresholds": analysis.thresholds,
    }
    facts = {key: _median(found) for key, found in intervals.items()}
    intervals["diseases"] = [_disease(one, lambda value: value) for one in analysis.diseases]
    facts |= {
        "basis": _basis(analysis.typical),
        "diseases": [_disease(one, _median) for one in analysis.diseases],
        "endemic": analysis.endemic(),
        "why_no_major_outbreak": analysis.why_no_major_outbreak,
        "why_no_Rc": analysis.obstacle,
        **_qualifications(cautions),
        "draws": analysis.draws,
        "intervals": intervals if analysis.draws > 1 else None,
    }
    return _plain(facts)


def _median(found: Interval | Mapping[str, Interval | None] | None) -> Any:
    if isinstance(found, Mapping):
        return {label: _median(one) for label, one in found.items()}
    return found.median if found and found.share >= 0.5 else None


def _qualifications(cautions: Sequence[Caution]) -> dict[str, Any]:
    return {
        "trusted": is_trusted(cautions),
        "cautions": list(cautions),
        "warnings": warning_texts(cautions),
        "notes": note_texts(cautions),
    }


def _basis(day_zero: DayZero) -> dict[str, Any]:
    basis = day_zero.basis
    period = day_zero.reproduction.period(day_zero.base)[0] if basis.kind == "periodic" else None
    return {"kind": basis.kind, "text": basis.sentence, "period": period, "moment": day_zero.moment}


def _disease(one: DiseaseNumbers | DiseaseIntervals, summary: Callable[[Any], Any]) -> dict[str, Any]:
    return {
        "name": one.disease.name,
        "compartments": one.disease.compartments,
        "R0": summary(one.r0),
        "Rc": summary(one.rc),
        "elasticities": summary(one.elasticities),
        "invasion_number": one.invasion.number,
        "resident_state": one.invasion.state,
        "why_no_invasion_number": one.invasion.obstacle,
    }


def _radius(formulas: SymbolicNextGeneration | None) -> dict[str, Any] | None:
    if formulas is None:
        return None
    disease_free = {as_text(name(f"{label}*")): formula for label, formula in formulas.disease_free.items()}
    return {
        "formula": formulas.radius,
        "where": disease_free | dict(formulas.where or {}),
        "why_none": formulas.obstacle,
    }


def _plain(value: Any) -> Any:
    """JSON has no NaN, no infinity and no complex numbers."""
    if isinstance(value, Expression):
        return as_text(value) if length(value) <= LONGEST else None
    if is_dataclass(value):
        return _plain(vars(value))
    if isinstance(value, Mapping):
        return {key: _plain(inner) for key, inner in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    if isinstance(value, complex):
        return {"re": value.real, "im": value.imag}
    return None if isinstance(value, float) and not math.isfinite(value) else value
