"""The whole analysis of a model, in the order of a paper's chapter."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.analysis.each_disease import DiseaseNumbers, each_disease, first
from pipeline.analysis.elimination import elimination_cautions
from pipeline.analysis.equilibria.bifurcation import Bifurcation, bifurcation
from pipeline.analysis.equilibria.equations import System
from pipeline.analysis.equilibria.search import find_equilibria, start_count
from pipeline.analysis.equilibria.stability import Equilibrium, classify
from pipeline.analysis.extinction import MajorOutbreak, major_outbreak
from pipeline.analysis.group_shares import GroupShare, group_shares
from pipeline.analysis.options import AnalysisOptions
from pipeline.analysis.proofs.boundedness import Population, populations
from pipeline.analysis.proofs.global_stability import GlobalStability, global_stability
from pipeline.analysis.proofs.positivity import Positivity, positivity
from pipeline.analysis.reproduction.day_zero import DayZero
from pipeline.analysis.reproduction.elasticity import elastic_parameters, elasticities
from pipeline.analysis.reproduction.matrices import Matrices, matrices_at
from pipeline.analysis.reproduction.numbers import FINE
from pipeline.analysis.reproduction.thresholds import RcMap, Threshold, rc_map, span, threshold
from pipeline.analysis.reproduction.timing import changes_with_time
from pipeline.analysis.seasons import Season, season
from pipeline.analysis.sensitivity import Sensitivity, default_ranges, sensitivity
from pipeline.analysis.size import MOST_FOR_BIFURCATION, Size, missing_elasticities
from pipeline.analysis.symbolic.next_generation import SymbolicNextGeneration, formulas
from pipeline.cautions import Caution
from pipeline.model.cautions import model_cautions
from pipeline.model.model import Model
from pipeline.option_names import option
from pipeline.progress import Progress, silent

MAX_EQUILIBRIA = 32
# Without `maps`, Rc is drawn against this many of the thresholds' parameters.
MOST_CURVES = 6
# So many parameters are tried for one that brings Rc to 1.
MOST_TRIED = 8
# In a large model, each disease's own numbers cost nearly as much as the whole's, so no more than this get them.
MOST_DISEASES = 40
# A state is at rest if no net rate is above this share of what passes through its compartment.
AT_REST = 1e-6

_DIES_OUT = "Without infection a population dies out. Rc is its limit on the way there."
_NOT_AT_REST = "The state in [disease_free] is not at rest. Rc is taken there all the same."


@dataclass(frozen=True, eq=False)
class Dynamics:
    """What is claimed only of a model whose rates are constant: its bounds, equilibria and their stability."""

    populations: tuple[Population, ...]
    positivity: Positivity
    disease_free: Equilibrium | None
    # With no compartment called infected, these are all the equilibria.
    endemic: tuple[Equilibrium, ...]
    starts: int
    global_stability: GlobalStability | None


@dataclass(frozen=True, eq=False, repr=False)
class ModelAnalysis:
    """None stands for what does not exist; `obstacle` says why Rc does not."""

    model: Model
    day_zero: DayZero
    options: AnalysisOptions
    size: Size
    r0: float | None
    rc: float | None
    rc_day_0: float | None
    rc_time_average: float | None
    period: float | None
    obstacle: str | None
    diseases: tuple[DiseaseNumbers, ...]
    matrices: Matrices | None
    major_outbreak: MajorOutbreak | None
    rc_formulas: SymbolicNextGeneration | None
    r0_formulas: SymbolicNextGeneration | None
    dynamics: Dynamics | None
    elasticities: dict[str, float | None] | None
    thresholds: dict[str, Threshold]
    bifurcation: Bifurcation | None
    sensitivity: Sensitivity | None
    cautions: tuple[Caution, ...]

    @cached_property
    def shares(self) -> dict[str, dict[str, GroupShare]] | None:
        return group_shares(self.model, self.matrices)

    def season(self) -> Season | None:
        return season(self.day_zero) if self.period and self.rc is not None and not self.size.large else None

    def maps(self) -> list[RcMap]:
        """Those asked for; or else Rc against each threshold's parameter, and over the first with transmission."""
        if self.rc is None:
            return []
        wanted = self.options.maps or ([] if self.size.large else self._default_maps())
        spans = {x: _span(self.day_zero, self.options, x, self.thresholds)[0] for axes in wanted for x in axes}
        return [rc_map(self.day_zero, {label: spans[label] for label in axes}) for axes in wanted]

    def _default_maps(self) -> list[list[str]]:
        slopes = self.elasticities or {}
        driver = self.bifurcation.parameter if self.bifurcation else transmission(self.day_zero, slopes)
        main = [driver] if driver else []
        wanted = [[label] for label in list(self.thresholds)[:MOST_CURVES] or main]
        movable = [label for label in self.day_zero.parameters if label not in self.day_zero.clockwork]
        by_effect = sorted(movable, key=lambda label: -abs(slopes.get(label) or 0))
        crossing = [label for label, found in self.thresholds.items() if found.crossings]
        pair = list(dict.fromkeys([*main, *crossing, *self.thresholds, *by_effect]))[:2]
        if len(pair) == 2:
            wanted.append(pair[::-1])
        return wanted


def analyze_model(model: Model, options: AnalysisOptions, progress: Progress = silent) -> ModelAnalysis:
    day_zero = DayZero(model)
    options.check(day_zero)
    reproduction, values, kind = day_zero.reproduction, day_zero.base, day_zero.basis.kind
    cautions = [*model_cautions(model), *day_zero.basis.cautions]
    size = Size.of(model)

    progress("Equilibria", 0)
    rc_draws = day_zero.rc()
    rc, r0 = first(rc_draws), first(reproduction.r0(values, rc_draws, rtol=FINE))
    # F and V of one moment give Rc only where nothing repeats.
    frozen = day_zero.disease_free is not None and kind != "periodic"
    matrices = matrices_at(day_zero, reproduction.state(values)[:, 0]) if frozen and rc is not None else None
    if rc is not None and day_zero.dies_out:
        cautions.append(Caution("dies_out", "note", _DIES_OUT))
    dynamics = None
    constant = kind != "none" and not changes_with_time(model)
    if not constant:
        cautions.append(Caution("changes_with_time", "note", withheld_text(day_zero)))
    elif not size.large:
        dynamics = _dynamics(day_zero, matrices, rc, cautions)

    progress("Equilibria", 0.4)
    elastic = [] if rc is None else elastic_parameters(day_zero)
    chosen = size.affordable(elastic, periodic=day_zero.periodic)
    slopes = None if rc is None else {x: first(slope) for x, slope in elasticities(day_zero, labels=chosen).items()}
    searched = options.threshold_labels(day_zero) if options.thresholds or not size.large else []
    crossings = {label: threshold(day_zero, label) for label in searched}
    crowded = rc is not None and size.large and len(reproduction.diseases) > MOST_DISEASES
    diseases = () if rc is None or crowded else each_disease(day_zero, chosen, large=size.large)
    label = options.bifurcation
    if not label and dynamics and size.compartments <= MOST_FOR_BIFURCATION:
        label = transmission(day_zero, slopes)
    diagram = None
    if label and dynamics and not changes_with_time(model, [label]):
        diagram = bifurcation(day_zero, label, *_span(day_zero, options, label, crossings))
    elif options.bifurcation and size.large:
        text = f"{option('bifurcation', options.bifurcation)} gives no diagram, since the model is too large."
        cautions.append(Caution("too_large", "warning", text))
    elif options.bifurcation:
        text = f"{option('bifurcation', options.bifurcation)} gives no diagram, since the model changes with time."
        cautions.append(Caution("changes_with_time", "warning", text))
    cautions += elimination_cautions(rc, dynamics.endemic if dynamics else (), diseases, diagram)
    parts, advice = _left_out(day_zero, options, size, constant=constant)
    if crowded:
        parts.append(f"the numbers of each of its {len(reproduction.diseases):,} separate chains of infection")
    cautions += size.caution([*parts, *missing_elasticities(chosen, elastic)], advice)
    progress("Equilibria", 1)

    symbolic = frozen and not size.large
    average = first(reproduction.rc_time_average(values)) if kind == "periodic" else None
    return ModelAnalysis(
        model=model,
        day_zero=day_zero,
        options=options,
        size=size,
        r0=r0,
        rc=rc,
        rc_day_0=rc if rc is None or (size.large and kind == "constant") else first(reproduction.rc_day_0(values)),
        rc_time_average=rc if kind == "constant" else average,
        period=first(reproduction.period(values)) if kind == "periodic" else None,
        obstacle=reproduction.obstacle(values) if rc is None else None,
        diseases=diseases,
        matrices=matrices,
        major_outbreak=None if rc is None else major_outbreak(day_zero, matrices),
        rc_formulas=formulas(day_zero) if symbolic else None,
        r0_formulas=_uncontrolled(model) if symbolic and r0 is not None and model.controls else None,
        dynamics=dynamics,
        elasticities=slopes,
        thresholds=crossings,
        bifurcation=diagram,
        sensitivity=None if size.large and options.samples is None else _sensitivity(day_zero, options, progress),
        cautions=tuple(cautions),
    )


def _left_out(
    day_zero: DayZero, options: AnalysisOptions, size: Size, *, constant: bool
) -> tuple[list[str], list[str]]:
    """The parts that the model's size rules out, and the options that ask for some of them all the same."""
    parts, advice = [], []
    if size.large:
        parts.append("the equations written out for each compartment, the entries of F and V, and every formula")
        if constant:
            parts.append("endemic equilibria, stability, the proofs and the bifurcation")
        if not options.thresholds and options.threshold_labels(day_zero):
            parts.append("thresholds")
            advice.append(option("thresholds"))
        if options.samples is None:
            parts.append("global sensitivity")
            advice.append(option("samples"))
    elif constant and size.compartments > MOST_FOR_BIFURCATION and not options.bifurcation:
        parts.append("the bifurcation")
        advice.append(option("bifurcation"))
    return parts, advice


def withheld_text(day_zero: DayZero) -> str:
    return (
        "The model changes with time, so nothing is claimed about its bounds, endemic equilibria, stability or "
        f"bifurcations. To study those, use {option('set')} to make every rate constant"
        + (", and every event move nobody." if day_zero.declared.events else ".")
    )


def _dynamics(day_zero: DayZero, matrices: Matrices | None, rc: float | None, cautions: list[Caution]) -> Dynamics:
    """It adds to `cautions`."""
    system, free, groups = System(day_zero), day_zero.disease_free, populations(day_zero)
    states = system.whole(find_equilibria(system)).T
    if len(states) > MAX_EQUILIBRIA:
        text = f"{len(states)} equilibria were found, so they may form a curve. {MAX_EQUILIBRIA} are listed."
        cautions.append(Caution("many_equilibria", "note", text))
        states = states[np.linspace(0, len(states) - 1, MAX_EQUILIBRIA).astype(int)]
    endemic = tuple(classify(system, state) for state in states)
    stability = None
    if free is not None:
        at_rest = not system.imbalance(free[system.rows, None])[0] > AT_REST
        if not at_rest and day_zero.model.disease_free is not None:
            cautions.append(Caution("not_at_rest", "note", _NOT_AT_REST))
        smooth = system.infected.any() and np.isfinite(system.jacobian(free[system.rows, None])).all()
        if matrices and rc is not None and at_rest and smooth and not day_zero.dies_out:
            stability = global_stability(system, matrices, rc, groups, endemic=bool(endemic))
    return Dynamics(
        populations=tuple(groups),
        positivity=positivity(day_zero, groups),
        disease_free=None if free is None else classify(system, free),
        endemic=endemic,
        starts=start_count(system),
        global_stability=stability,
    )


def _sensitivity(day_zero: DayZero, options: AnalysisOptions, progress: Progress) -> Sensitivity | None:
    model = day_zero.declared
    if options.samples == 0 or not model.infected:
        return None
    ranges = default_ranges(model, day_zero) | dict(options.ranges)
    ranges = {label: ends for label, ends in ranges.items() if label in model.constants}
    if not ranges:
        return None
    progress("Sensitivity", 0)
    days = options.run_days(model.time_unit)
    found = sensitivity(model, day_zero, ranges, days=days, samples=options.samples, seed=options.seed)
    progress("Sensitivity", 1)
    return found


def _uncontrolled(model: Model) -> SymbolicNextGeneration | None:
    day_zero = DayZero(model.with_parameters(model.controls))
    return None if day_zero.disease_free is None else formulas(day_zero, model.controls)


def transmission(day_zero: DayZero, slopes: Mapping[str, float | None] | None) -> str | None:
    """The parameter of new infections that raises Rc most, or the next best if it cannot bring Rc to 1."""
    model = day_zero.model
    # A parameter that changes with time is written out, so that the constants within it are seen.
    rates = model.inline([flow.rate for flow in model.flows], day_zero.parameters)
    infecting: set[str] = set()
    other: set[str] = set()
    for flow, rate in zip(model.flows, rates, strict=True):
        (infecting if model.is_new_infection(flow) else other).update(rate.names)

    def merit(label: str) -> tuple[bool, bool, bool, bool, float]:
        slope = round((slopes or {}).get(label) or 0.0, 6)
        return label in infecting, slope > 0, label not in other, label not in model.controls, abs(slope)

    ranked = sorted((x for x in day_zero.parameters if x not in day_zero.clockwork), key=merit, reverse=True)
    tried = [label for label in ranked if (slopes or {}).get(label)][:MOST_TRIED]
    fallback = next((label for label in ranked if label in infecting), None)
    return next((label for label in tried if threshold(day_zero, label).crossings), fallback)


def _span(
    day_zero: DayZero, options: AnalysisOptions, label: str, known: Mapping[str, Threshold]
) -> tuple[tuple[float, float], float | None]:
    """The range over which to draw a parameter, and the threshold within it."""
    crossings = (known.get(label) or threshold(day_zero, label)).crossings
    low, high = options.ranges.get(label) or span(day_zero, label, next(iter(crossings), None))
    return (low, high), next((x for x in crossings if low <= x <= high), None)
