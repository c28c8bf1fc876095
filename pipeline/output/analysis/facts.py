"""An analysis as the plain numbers, lists and tables that `--json` prints."""

import math
from collections.abc import Mapping
from dataclasses import is_dataclass
from typing import Any

import numpy as np

from pipeline.analysis.chapter import Chapter
from pipeline.analysis.equilibria import find_equilibria
from pipeline.analysis.formulas import Formulas
from pipeline.analysis.stability import classify
from pipeline.analysis.system import System
from pipeline.analysis.uncertain import Interval, UncertainChapter
from pipeline.model.expression import Expression, name
from pipeline.model.notation import as_text, length
from pipeline.output.analysis.equations import LONGEST, right_hand_sides


def chapter_facts(chapter: Chapter) -> dict[str, Any]:
    model, free, matrices, formulas = chapter.model, chapter.disease_free, chapter.matrices, chapter.rc_formulas
    facts = {
        "R0": chapter.r0,
        "Rc": chapter.rc,
        "disease_free": free and free.state,
        "endemic": chapter.endemic if model.infected else [],
        "elasticities": chapter.elasticities,
        "thresholds": {label: found.value for label, found in chapter.thresholds.items()},
        "why_no_Rc": chapter.obstacle,
        "notes": chapter.notes,
        "parameters": {label: chapter.setting.base[label] for label in chapter.setting.parameters},
        "equations": right_hand_sides(model),
        "flows": [{"name": f.name, "from": f.source, "to": f.target, "rate": f.rate} for f in model.flows],
        "positivity": chapter.positivity,
        "populations": [{**vars(found), "bound": found.bound} for found in chapter.populations],
        "disease_free_stability": free and {key: value for key, value in vars(free).items() if key != "state"},
        "next_generation": matrices and {"infected": matrices.infected, "F": matrices.f, "V": matrices.v},
        "formulas": formulas
        and {
            "F": formulas.f,
            "V": formulas.v,
            "Rc": _radius(formulas),
            "R0": _radius(chapter.r0_formulas if model.controls else formulas),
        },
        "global_stability": chapter.global_stability,
        "bifurcation": chapter.bifurcation,
        "sensitivity": chapter.sensitivity,
        "maps": chapter.maps() if chapter.request.maps else [],
    }
    return _plain(facts | ({} if model.infected else {"equilibria": chapter.endemic}))


def uncertain_facts(chapter: UncertainChapter) -> dict[str, Any]:
    """The usual keys hold medians. A quantity that most draws lack is null there, and `intervals` has the rest."""

    def median(found: Interval | Mapping[str, Interval | None] | None) -> Any:
        if isinstance(found, Mapping):
            return {label: median(one) for label, one in found.items()}
        return found.median if found and found.share >= 0.5 else None

    intervals: dict[str, Any] = {"R0": chapter.r0, "Rc": chapter.rc, "disease_free": chapter.disease_free}
    intervals |= {"elasticities": chapter.elasticities, "thresholds": chapter.thresholds}
    system = System(chapter.typical)
    states = list(system.whole(find_equilibria(system)).T) if chapter.model.infected else []
    facts = {key: median(found) for key, found in intervals.items()}
    facts |= {"endemic": [classify(system, state) for state in states], "why_no_Rc": chapter.obstacle}
    return _plain(facts | {"draws": chapter.draws, "intervals": intervals if chapter.draws > 1 else None})


def _radius(formulas: Formulas | None) -> dict[str, Any] | None:
    if formulas is None:
        return None
    resting = {as_text(name(f"{label}*")): formula for label, formula in formulas.disease_free.items()}
    return {"formula": formulas.radius, "where": resting | dict(formulas.where or {}), "why_none": formulas.obstacle}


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
