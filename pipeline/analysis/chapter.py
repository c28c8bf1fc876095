"""The whole analysis of a model, in the order of a paper's chapter."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.analysis.bifurcation import Bifurcation, bifurcation
from pipeline.analysis.elasticity import elasticities
from pipeline.analysis.equilibria import find_equilibria, start_count
from pipeline.analysis.formulas import Formulas, formulas
from pipeline.analysis.global_stability import GlobalStability, global_stability
from pipeline.analysis.matrices import Matrices, matrices_at
from pipeline.analysis.population import Population, populations
from pipeline.analysis.positivity import Positivity, positivity
from pipeline.analysis.request import Request
from pipeline.analysis.sensitivity import Sensitivity, default_ranges, sensitivity
from pipeline.analysis.setting import Setting
from pipeline.analysis.stability import Equilibrium, classify
from pipeline.analysis.system import System
from pipeline.analysis.thresholds import RcMap, Threshold, rc_map, span, threshold
from pipeline.model.changes import depends_on_time
from pipeline.model.model import Model
from pipeline.progress import Progress, silent

MAX_EQUILIBRIA = 32


@dataclass(frozen=True, eq=False, repr=False)
class Chapter:
    """None stands for what does not exist; `obstacle` says why Rc does not."""

    model: Model
    setting: Setting
    request: Request
    populations: tuple[Population, ...]
    positivity: Positivity
    r0: float | None
    rc: float | None
    obstacle: str | None
    disease_free: Equilibrium | None
    matrices: Matrices | None
    rc_formulas: Formulas | None
    r0_formulas: Formulas | None
    # With no compartment called infected, these are all the equilibria.
    endemic: tuple[Equilibrium, ...]
    starts: int
    global_stability: GlobalStability | None
    elasticities: dict[str, float | None] | None
    thresholds: dict[str, Threshold]
    bifurcation: Bifurcation | None
    sensitivity: Sensitivity | None
    notes: tuple[str, ...]

    def maps(self) -> list[RcMap]:
        """Those asked for; or else Rc against each threshold's parameter, and over the first with transmission."""
        if self.rc is None:
            return []
        wanted: list[Sequence[str]] = list(self.request.maps)
        if not wanted:
            main = [self.bifurcation.parameter] if self.bifurcation else []
            wanted = [[label] for label in list(self.thresholds)[:6] or main]
            by_effect = sorted(self.elasticities or {}, key=lambda x: -abs((self.elasticities or {})[x] or 0))
            crossing = [label for label, found in self.thresholds.items() if found.crossings]
            pair = list(dict.fromkeys([*main, *crossing, *self.thresholds, *by_effect]))[:2]
            wanted += [pair[::-1]] if len(pair) == 2 else []
        spans = {x: _span(self.setting, self.request, x, self.thresholds)[0] for axes in wanted for x in axes}
        return [rc_map(self.setting, {label: spans[label] for label in axes}) for axes in wanted]


def write_chapter(model: Model, request: Request, progress: Progress = silent) -> Chapter:
    setting = Setting(model)
    request.check(setting)
    system, free, notes = System(setting), setting.disease_free, []
    if depends_on_time(model):
        notes.append("The model changes with time. Equilibria and reproduction numbers are those of day 0.")

    progress("Equilibria", 0)
    groups = populations(setting)
    states = system.whole(find_equilibria(system)).T
    if len(states) > MAX_EQUILIBRIA:
        notes.append(f"{len(states)} equilibria were found, so they may form a curve. {MAX_EQUILIBRIA} are listed.")
        states = states[np.linspace(0, len(states) - 1, MAX_EQUILIBRIA).astype(int)]
    endemic = tuple(classify(system, state) for state in states)
    rc, r0 = _number(setting.rc()[0]), _number(setting.reproduction.r0(setting.base)[0])
    resting = free is not None and not system.imbalance(free[system.rows, None])[0] > 1e-6
    if free is not None and not resting and model.disease_free is not None:
        notes.append("The state in [disease_free] is not at rest. Rc is taken there all the same.")
    matrices, stability = None, None
    if free is not None and rc is not None:
        matrices = matrices_at(setting, setting.reproduction.disease_free(setting.base)[:, 0])
        if setting.dies_out:
            notes.append("Without infection a population dies out. Rc is its limit on the way there.")
        elif resting and system.infected.any() and np.isfinite(system.jacobian(free[system.rows, None])).all():
            stability = global_stability(system, matrices, rc, groups, endemic=bool(endemic))

    progress("Equilibria", 0.4)
    slopes = None if rc is None else {label: _number(x[0]) for label, x in elasticities(setting).items()}
    crossings = {label: threshold(setting, label) for label in request.threshold_labels(setting)}
    diagram = None
    if label := request.bifurcation or transmission(setting, slopes):
        diagram = bifurcation(setting, label, *_span(setting, request, label, crossings))
    progress("Equilibria", 1)

    ranges, indices = default_ranges(model, setting) | dict(request.ranges), None
    ranges = {label: ends for label, ends in ranges.items() if label in model.constants}
    if request.samples != 0 and ranges and model.infected:
        progress("Sensitivity", 0)
        indices = sensitivity(model, setting, ranges, days=request.days, samples=request.samples, seed=request.seed)
        progress("Sensitivity", 1)
    return Chapter(
        model=model,
        setting=setting,
        request=request,
        populations=tuple(groups),
        positivity=positivity(setting, groups),
        r0=r0,
        rc=rc,
        obstacle=setting.reproduction.obstacle(setting.base),
        disease_free=None if free is None else classify(system, free),
        matrices=matrices,
        rc_formulas=None if free is None else formulas(setting),
        r0_formulas=None if r0 is None or not model.controls else _uncontrolled(model),
        endemic=endemic,
        starts=start_count(system),
        global_stability=stability,
        elasticities=slopes,
        thresholds=crossings,
        bifurcation=diagram,
        sensitivity=indices,
        notes=tuple(notes),
    )


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _uncontrolled(model: Model) -> Formulas | None:
    setting = Setting(model.with_parameters(model.controls))
    return None if setting.disease_free is None else formulas(setting, model.controls)


def transmission(setting: Setting, slopes: Mapping[str, float | None] | None) -> str | None:
    """The parameter of new infections that raises Rc most, or the next best if it cannot bring Rc to 1."""
    model = setting.model
    infecting, other = (
        set[str]().union(*(rate.names for rate in model.expand([f.rate for f in model.flows if test(f)])))
        for test in (model.is_new_infection, lambda flow: not model.is_new_infection(flow))
    )

    def merit(label: str) -> tuple[bool, bool, bool, bool, float]:
        slope = round((slopes or {}).get(label) or 0.0, 6)
        return label in infecting, slope > 0, label not in other, label not in model.controls, abs(slope)

    ranked = sorted(setting.parameters, key=merit, reverse=True)
    tried = [label for label in ranked if (slopes or {}).get(label)][:8]
    fallback = next((label for label in ranked if label in infecting), None)
    return next((label for label in tried if threshold(setting, label).crossings), fallback)


def _span(
    setting: Setting, request: Request, label: str, known: Mapping[str, Threshold]
) -> tuple[tuple[float, float], float | None]:
    """The range over which to draw a parameter, and the threshold within it."""
    crossings = (known.get(label) or threshold(setting, label)).crossings
    low, high = request.ranges.get(label) or span(setting, label, next(iter(crossings), None))
    return (low, high), next((x for x in crossings if low <= x <= high), None)
