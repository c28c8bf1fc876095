"""Find the best controls: several starts on a coarse grid, and then finer grids until the cost settles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pipeline.arrays import Flags, Floats, Integers
from pipeline.control.direct import refinement
from pipeline.control.direct.ipopt import Manner
from pipeline.control.direct.programme import Guess, Programme
from pipeline.control.direct.rounding import WIDTH, rounded
from pipeline.control.direct.steps import Scales, Stepper
from pipeline.control.direct.trials import Trials
from pipeline.control.futures import Futures
from pipeline.control.mesh import Mesh
from pipeline.control.optimum import KEPT, Optimum
from pipeline.control.policy import Policy
from pipeline.control.runs import Run, Runner

# The intervals of the first grid; and for a fit, whose plan is held and whose columns are many.
COARSE, COARSE_FOR_DRAWS = 32, 8
# The Runge-Kutta steps in a column. A limit is watched at the end of each.
STEPS, STEPS_FOR_DRAWS = 2, 4
# The cost has settled when a finer grid moves it by less than this share. Over draws, chance moves it far more.
SETTLED, SETTLED_FOR_DRAWS = 1e-5, 2e-4
# The error that a column may make in the logarithm of a compartment, whether or not the cost depends on it.
STATE_ERROR = 3e-3
# How far below its highest value a compartment may be carried as a logarithm. Most epidemics do best with the first.
DEPTHS = (1e-100, 1e-6, 1.0)
# An implicit step costs about as much as so many explicit ones.
IMPLICIT_COST = 10
# The most intervals in the first grid and in any; and the most grids.
MOST_FIRST, MOST_INTERVALS, MOST_GRIDS = 2000, 8000, 24
# Once the cost has settled, the shape of the controls gets no more grids than this.
GRIDS_FOR_SHAPE = 3
# The starts are compared on this many draws.
FEW_DRAWS = 8
# The first width of a rounded corner, and the factor by which each grid narrows it while it still moves the cost.
FIRST_WIDTH, NARROWING = 0.03, 2
# Starts that end further apart than this share of the cost have found different optima.
RIVALRY = 1e-3
# An excess over a limit that is not the optimiser's own noise; and the factor by which it is then made dearer.
EXCESS, DEARER = 1e-6, 1000.0


@dataclass(frozen=True, eq=False)
class Setting:
    """All that a programme is made of, but for the guess."""

    futures: Futures
    mesh: Mesh
    scales: Scales
    ceilings: Floats
    implicit: bool = False
    width: float = FIRST_WIDTH
    depth: float = DEPTHS[0]
    # Whether a limit was passed even at the dearer price, so that the first price need not be tried again.
    is_tight: bool = False


class Search:
    """`smooth` runs the problem as the optimiser sees it, with its corners rounded."""

    def __init__(self, runner: Runner, futures: Futures) -> None:
        self.runner, self._is_fit = runner, futures.state is not None
        self._trials = Trials(runner, futures.spread(FEW_DRAWS), self._coarse(futures.spread(FEW_DRAWS)))
        self.problem = rounded(runner.problem, self._trials.runs)
        self.smooth = runner if self.problem is runner.problem else Runner(self.problem)
        self.sizes = self._trials.constraint_sizes
        self._steps = STEPS_FOR_DRAWS if self._is_fit else STEPS
        self._settled = SETTLED_FOR_DRAWS if self._is_fit else SETTLED
        self._stability = refinement.Stability(self.problem, [*self._trials.runs[0].known, WIDTH])
        self._steppers: dict[bool, Stepper] = {}

    def best(self, futures: Futures, on: Flags, also: Sequence[Policy], tell: Callable[[float], None]) -> Optimum:
        """With the controls that are `on`. The policies in `also` are further starts."""
        few = futures.spread(FEW_DRAWS)
        starts = [replace(policy, on=on) for policy in (*self._trials.policies, *also)]
        setting, starts = self._first_setting(few, starts)
        tried = []
        for i, policy in enumerate(starts):
            tell(i / len(starts) / 2)
            tried.append(self._from_afar(setting, policy))
            if tried[-1][0].converged:
                setting = replace(tried[-1][1], is_tight=False)
        if _winner(tried)[2] is not None or not all(found.converged for found, _ in tried):
            tried += [self._solve(setting, policy, "cold") for policy in self._trials.shaped(on)]
        found, setting, rival = _winner(tried)
        tell(0.5)
        if few.count < futures.count:
            setting = self._for_futures(setting, futures, found.policy)
            found, setting = self._improve(setting, found.policy)
        found = self._settle(found, setting, lambda done: tell((1 + done) / 2))
        tell(1)
        return replace(found, rival=rival, starts=max(1, sum(one.converged for one, _ in tried)))

    def adapted(self, found: Optimum, futures: Futures, ceilings: Floats) -> Optimum:
        """The best controls near those found, for other draws and limits, on the same grid."""
        mesh = replace(self._coarse(futures), shared=found.mesh.shared)
        scales = Scales(self._trials.floors(futures, mesh, found.policy.on, found.depth), self.sizes)
        setting = Setting(futures, mesh, scales, ceilings, found.implicit, found.fixed.get(WIDTH, FIRST_WIDTH))
        return self._solve(setting, found.policy, "cold")[0]

    def _coarse(self, futures: Futures) -> Mesh:
        return Mesh.of(self.runner.problem, futures, COARSE_FOR_DRAWS if self._is_fit else COARSE)

    def _ceilings(self, futures: Futures) -> Floats:
        return np.tile(self.problem.ceilings, futures.count)

    def _first_setting(self, futures: Futures, starts: Sequence[Policy]) -> tuple[Setting, list[Policy]]:
        """A grid on which the steps can follow every start that has a solution."""
        mesh = self._coarse(futures)
        starts = self._trials.solvable(starts, futures, mesh)
        scales = Scales(self._trials.floors(futures, mesh, starts[0].on, DEPTHS[0]), self.sizes)
        setting = Setting(futures, mesh, scales, self._ceilings(futures))
        explicit = self._following(setting, starts)
        if explicit.mesh.intervals > min(IMPLICIT_COST * mesh.intervals, MOST_FIRST):
            implicit = self._following(replace(setting, implicit=True), starts)
            if explicit.mesh.intervals > min(IMPLICIT_COST * implicit.mesh.intervals, MOST_FIRST):
                return implicit, starts
        return explicit, starts

    def _for_futures(self, setting: Setting, futures: Futures, policy: Policy) -> Setting:
        mesh = replace(self._coarse(futures), shared=setting.mesh.shared)
        scales = Scales(self._trials.floors(futures, mesh, policy.on, setting.depth), self.sizes)
        setting = replace(setting, futures=futures, mesh=mesh, scales=scales, ceilings=self._ceilings(futures))
        return self._following(setting, [policy])

    def _following(self, setting: Setting, policies: Sequence[Policy]) -> Setting:
        for _ in range(MOST_GRIDS):
            pieces = np.max([self._to_follow(setting, *self._errors(setting, one)[:2]) for one in policies], axis=0)
            if pieces.max() == 1 or setting.mesh.intervals > MOST_FIRST:
                break
            setting = replace(setting, mesh=setting.mesh.refined(pieces))
        return setting

    def _to_follow(self, setting: Setting, run: Run, errors: Floats) -> Integers:
        """The pieces in which the steps are accurate and stable."""
        pieces = refinement.for_error(np.abs(errors).max(axis=0), STATE_ERROR, 5)
        if not setting.implicit:
            pieces = np.maximum(pieces, self._stability.pieces(run, setting.mesh.lengths / self._steps))
        # A run that has no solution is no guide.
        return np.where(run.solved, pieces, 1)

    def _settle(self, found: Optimum, setting: Setting, tell: Callable[[float], None]) -> Optimum:
        # A held plan has all its knots from the first, so it needs a finer grid only if the steps are in error.
        change = 0.0 if found.policy.held else np.inf
        for grid in range(MOST_GRIDS):
            tell(1 - 0.6**grid)
            finer = self._finer(found, setting, grid, change)
            if finer is None or finer.mesh.intervals > MOST_INTERVALS:
                break
            better, finer = self._improve(finer, found.policy)
            if not better.converged and (found.converged or grid):
                break
            change = abs(self._true_cost(better, finer) - self._true_cost(found, setting)) / better.size
            found, setting = better, finer
        return replace(found, change=change if self.smooth is not self.runner or not found.policy.held else 0.0)

    def _finer(self, found: Optimum, setting: Setting, grid: int, change: float) -> Setting | None:
        """The next setting to solve, or None if the last will do."""
        needed, is_blunt = self._needs(found, setting)
        if needed is None:
            return None
        ranges = np.array([control.upper - control.lower for control in self.problem.controls])
        shape = refinement.for_shape(found.policy, setting.mesh, ranges)
        # Where a limit cannot be kept, the answer is the excess, which settles long before the cost.
        is_hopeless = (found.excess > KEPT).all(axis=1).any()
        if is_hopeless and grid >= GRIDS_FOR_SHAPE:
            return None
        has_settled = change <= self._settled and grid >= GRIDS_FOR_SHAPE
        # With no bend left to resolve, the error that remains is a small part of the last change.
        has_settled |= shape.max() == 1 and change <= 5 * self._settled
        if needed.max() == 1 and not is_blunt and (has_settled or found.policy.held):
            return None
        pieces = np.maximum(needed, shape)
        if not found.policy.held and (not grid or (pieces.max() == 1 and not is_blunt)):
            # A coarse grid may have missed a short pulse altogether, which no bend would show.
            pieces = np.maximum(pieces, 2)
        return replace(setting, mesh=setting.mesh.refined(pieces), width=setting.width / (NARROWING if is_blunt else 1))

    def _true_cost(self, found: Optimum, setting: Setting) -> float:
        """With the corners as they were written."""
        if self.smooth is self.runner:
            return found.cost
        return float(self.runner(found.policy, setting.futures, setting.mesh.points(1)).cost.mean())

    def _needs(self, found: Optimum, setting: Setting) -> tuple[Integers | None, bool]:
        """The pieces that the steps and the limits need, and whether the rounded corners still move the cost."""
        run, states, integrals = self._errors(setting, found.policy)
        if not run.solved.all():
            return None, False
        multipliers, floors = found.multipliers, setting.scales.floors[:, None]
        in_people = states[:, :-1] * np.hypot(run.states[:, :-1, -1], floors)
        errors = integrals[0] + (integrals[1:] * multipliers.budgets[:, None]).sum(axis=0)
        errors[:-1] += (multipliers.costates * in_people).sum(axis=0)
        # Dear limits make large multipliers, and it is then the excess that has to be right.
        errors = np.abs(errors).mean(axis=1, keepdims=True) / found.size / (DEARER if setting.is_tight else 1)
        pieces = self._to_follow(setting, run, states)
        if errors.sum() > self._settled:
            pieces = np.maximum(pieces, refinement.for_error(errors, self._settled / len(errors), 4))
        for i, values in enumerate(run.limits):
            # Between the points at which it is watched, a formula may bulge over its limit.
            over = values[:, 1::2].max(axis=1) - np.maximum(values[:, ::2].max(axis=(0, 1)), setting.ceilings[i])
            pieces = np.maximum(pieces, refinement.for_error(over.clip(0) / self.sizes[i], KEPT / 10, 2))
        if self.smooth is self.runner:
            return pieces, False
        true = self.runner(found.policy, setting.futures, run.times, setting.mesh.middles[:, None])
        moved = np.abs(true.reached - run.reached) / self.sizes[:, None]
        is_blunt = abs(np.mean(true.cost - run.cost)) > 3 * self._settled * found.size or (moved > KEPT / 4).any()
        return pieces, bool(is_blunt)

    def _fixed(self, setting: Setting) -> dict[str, float]:
        return {} if self.smooth is self.runner else {WIDTH: setting.width}

    def _prepare(self, setting: Setting, policy: Policy) -> tuple[Programme, Guess, Run]:
        """The guess is our own solver's run, so the columns already join."""
        mesh, futures, fixed = setting.mesh, setting.futures, self._fixed(setting)
        policy = policy.on_knots(mesh.knots(self.problem), held=self.problem.periods is not None)
        values = {**futures.values, **policy.switches(self.problem), **fixed}
        if setting.implicit not in self._steppers:
            self._steppers[setting.implicit] = Stepper(
                self.problem, list(values), self._steps, implicit=setting.implicit
            )
        run = self.smooth(policy, futures, mesh.points(2 * self._steps), mesh.middles[:, None], fixed)
        states = np.concatenate([self.smooth.initial(futures)[:, None], run.states[:, :-1, -1]], axis=1)
        guess = Guess(policy, states, run.reached, self._trials.cost_size(run))
        stepper = self._steppers[setting.implicit]
        return Programme(stepper, mesh, futures, values, setting.scales, setting.ceilings), guess, run

    def _errors(self, setting: Setting, policy: Policy) -> tuple[Run, Floats, Floats]:
        """Our own run; and each column's error in the compartments' coordinates, and in the cost and the budgets."""
        programme, guess, run = self._prepare(setting, policy)
        outputs, n = np.moveaxis(programme.outputs(guess), -1, 0), len(guess.states)
        totals = np.concatenate([run.running_cost[None], run.budgets])
        # The run's points stop an instant short of each end of a column.
        covered = run.times[:, -1] - run.times[:, 0]
        stretch = np.divide(setting.mesh.lengths, covered, out=np.ones_like(covered), where=covered > 0)
        integrals = outputs[n : n + len(totals)] - (totals[:, :, -1] - totals[:, :, 0]) * stretch
        integrals[:, -1] = 0
        ends, floors = run.states[:, :, -1], setting.scales.floors[:, None]
        # Far below its tolerance, our own solver is no judge.
        trust = np.minimum(np.hypot(ends, floors) / self.smooth.noise(setting.futures), 1)
        return run, trust * (outputs[:n] - np.arcsinh(ends / floors)), integrals

    def _from_afar(self, setting: Setting, policy: Policy) -> tuple[Optimum, Setting]:
        """With ever shallower logarithms, until IPOPT converges."""
        first = outcome = self._solve(setting, policy, "cold")
        for depth in DEPTHS[DEPTHS.index(setting.depth) + 1 :]:
            if outcome[0].converged:
                break
            floors = self._trials.floors(setting.futures, setting.mesh, policy.on, depth)
            if (floors != outcome[1].scales.floors).any():
                outcome = self._solve(replace(setting, scales=Scales(floors, self.sizes), depth=depth), policy, "cold")
        return outcome if outcome[0].converged else first

    def _improve(self, setting: Setting, policy: Policy) -> tuple[Optimum, Setting]:
        """From controls that are nearly right, in one manner after another until IPOPT converges."""
        manners: tuple[Manner, ...] = (
            ("warm", "careful", "cold") if self.smooth is self.runner else ("careful", "merit")
        )
        first = None
        for manner in manners:
            outcome = self._solve(setting, policy, manner)
            if outcome[0].converged:
                return outcome
            first = first or outcome
        return first or outcome

    def _solve(self, setting: Setting, policy: Policy, manner: Manner) -> tuple[Optimum, Setting]:
        programme, guess, _ = self._prepare(setting, policy)
        size = max(guess.size, self._trials.least_cost) if manner == "cold" else guess.size
        found = programme.solve(replace(guess, size=size), manner, DEARER if setting.is_tight else 1.0)
        found = replace(found, size=size, fixed=self._fixed(setting), implicit=setting.implicit, depth=setting.depth)
        is_passed = bool((found.excess > EXCESS).any())
        if is_passed and found.converged and not setting.is_tight:
            return self._solve(replace(setting, is_tight=True), found.policy, manner)
        return found, replace(setting, is_tight=is_passed)


def _winner(tried: Sequence[tuple[Optimum, Setting]]) -> tuple[Optimum, Setting, float | None]:
    """The cheapest of those that do best by the limits; and how much dearer the next local optimum is, if any."""
    sound = [pair for pair in tried if pair[0].converged] or tried
    least = min(found.excess.sum() for found, _ in sound)
    fair = sorted((pair for pair in sound if pair[0].excess.sum() <= least + KEPT), key=lambda pair: pair[0].cost)
    best = fair[0][0]
    # A solution is only as exact as a share of the cost that it started from.
    others = [one.cost for one, _ in fair if one.cost - best.cost > RIVALRY * abs(best.cost) + 1e-5 * one.size]
    return *fair[0], others[0] - best.cost if others and best.converged else None
