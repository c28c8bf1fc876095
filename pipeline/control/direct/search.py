"""Find the best controls: several starts on a coarse grid, and then finer grids until the cost settles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pipeline.arrays import Flags, Floats, Integers
from pipeline.control.direct import refinement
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
# If explicit steps need more intervals than this just to follow the starts, the model is stiff.
MOST_EXPLICIT = 600
MOST_INTERVALS, MOST_GRIDS = 8000, 12
# Once the cost has settled, the shape of the controls gets no more grids than this.
GRIDS_FOR_SHAPE = 3
# The starts are compared on this many draws.
FEW_DRAWS = 8
# The first width of a rounded corner, and the factor by which each grid narrows it while it still moves the cost.
FIRST_WIDTH, NARROWING = 0.03, 4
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
    # Whether the limits have proved dearer to keep than their first price.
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
        self._steppers: dict[bool, Stepper] = {}

    def best(self, futures: Futures, on: Flags, also: Sequence[Policy], tell: Callable[[float], None]) -> Optimum:
        """With the controls that are `on`. The policies in `also` are further starts."""
        few = futures.spread(FEW_DRAWS)
        starts = [replace(policy, on=on) for policy in (*self._trials.policies, *also)]
        setting, starts = self._first_setting(few, starts)
        tried = []
        for i, policy in enumerate(starts):
            tell(i / len(starts) / 2)
            tried.append(self._solve(setting, policy, is_warm=False))
        least = min(found.excess.sum() for found, _ in tried if found.converged or not _any_converged(tried))
        fair = [pair for pair in tried if pair[0].excess.sum() <= least + KEPT and self._is_candidate(pair, tried)]
        found, setting = min(fair, key=lambda pair: pair[0].cost)
        rivals = tuple(one.cost for one, _ in fair if one.converged)
        tell(0.5)
        if few.count < futures.count:
            setting = self._for_futures(setting, futures, found.policy)
            found, setting = self._solve(setting, found.policy, is_warm=True)
        found = self._settle(found, setting, lambda done: tell((1 + done) / 2))
        tell(1)
        return replace(found, rivals=rivals, starts=len(starts))

    def adapted(self, found: Optimum, futures: Futures, ceilings: Floats) -> Optimum:
        """The best controls near those found, for other draws and limits, on the same grid."""
        mesh = replace(self._coarse(futures), shared=found.mesh.shared)
        scales = Scales(self._trials.floors(futures, mesh, [found.policy]), self.sizes)
        setting = Setting(futures, mesh, scales, ceilings, True in self._steppers, found.fixed.get(WIDTH, FIRST_WIDTH))
        return self._solve(setting, found.policy, is_warm=False)[0]

    @staticmethod
    def _is_candidate(pair: tuple[Optimum, Setting], tried: Sequence[tuple[Optimum, Setting]]) -> bool:
        return pair[0].converged or not _any_converged(tried)

    def _coarse(self, futures: Futures) -> Mesh:
        return Mesh.of(self.runner.problem, futures, COARSE_FOR_DRAWS if self._is_fit else COARSE)

    def _ceilings(self, futures: Futures) -> Floats:
        return np.tile(np.reshape([limit.most for limit in self.problem.constraints], (-1, 1)), futures.count)

    def _first_setting(self, futures: Futures, starts: Sequence[Policy]) -> tuple[Setting, list[Policy]]:
        """A grid on which the steps can follow every start that has a solution."""
        mesh = self._coarse(futures)
        starts = self._trials.solvable(starts, futures, mesh)
        scales = Scales(self._trials.floors(futures, mesh, starts), self.sizes)
        setting = Setting(futures, mesh, scales, self._ceilings(futures))
        explicit = self._following(setting, starts, MOST_EXPLICIT + mesh.intervals)
        if explicit.mesh.intervals <= MOST_EXPLICIT + mesh.intervals:
            return explicit, starts
        return self._following(replace(setting, implicit=True), starts, MOST_INTERVALS // 4), starts

    def _for_futures(self, setting: Setting, futures: Futures, policy: Policy) -> Setting:
        mesh = replace(self._coarse(futures), shared=setting.mesh.shared)
        scales = Scales(self._trials.floors(futures, mesh, [policy]), self.sizes)
        setting = replace(setting, futures=futures, mesh=mesh, scales=scales, ceilings=self._ceilings(futures))
        return self._following(setting, [policy], MOST_INTERVALS // 4)

    def _following(self, setting: Setting, policies: Sequence[Policy], most: int) -> Setting:
        for _ in range(MOST_GRIDS):
            errors = [np.abs(self._errors(setting, policy)[1]).max(axis=0) for policy in policies]
            pieces = refinement.for_error(np.max(errors, axis=0), STATE_ERROR, 5)
            if pieces.max() == 1 or setting.mesh.intervals > most:
                break
            setting = replace(setting, mesh=setting.mesh.refined(pieces))
        return setting

    def _settle(self, found: Optimum, setting: Setting, tell: Callable[[float], None]) -> Optimum:
        ranges = np.array([control.upper - control.lower for control in self.problem.controls])
        change = np.inf
        for grid in range(MOST_GRIDS):
            tell(1 - 0.6**grid)
            needed, is_blunt = self._needs(found, setting)
            if needed is None:
                break
            shape = refinement.for_shape(found.policy, setting.mesh, ranges)
            if needed.max() == 1 and not is_blunt and grid:
                if shape.max() == 1 and (found.policy.held or not found.converged):
                    break
                if change <= self._settled and (shape.max() == 1 or grid >= GRIDS_FOR_SHAPE):
                    break
            pieces = np.maximum(needed, shape)
            if not found.policy.held and (not grid or (pieces.max() == 1 and not is_blunt)):
                # A coarse grid may have missed a short pulse altogether, which no bend would show.
                pieces = np.maximum(pieces, 2)
            mesh = setting.mesh.refined(pieces)
            if mesh.intervals > MOST_INTERVALS:
                break
            finer = replace(setting, mesh=mesh, width=setting.width / (NARROWING if is_blunt else 1))
            better, finer = self._solve(finer, found.policy, is_warm=True)
            if not better.converged:
                better, finer = self._solve(finer, found.policy, is_warm=False)
            if found.converged and not better.converged:
                break
            change = abs(better.cost - found.cost) / better.size
            found, setting = better, finer
        # A held plan has all its knots from the first, so only the steps' own error is left, which is checked.
        return replace(found, change=0.0 if found.policy.held else change)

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
        pieces = refinement.for_error(np.abs(states).max(axis=0), STATE_ERROR, 5)
        if errors.sum() > self._settled:
            pieces = np.maximum(pieces, refinement.for_error(errors, self._settled / len(errors), 4))
        for i, values in enumerate(run.limits):
            # Between the points at which it is watched, a formula may bulge over its limit.
            over = values[:, 1::2].max(axis=1) - np.maximum(values[:, ::2].max(axis=(0, 1)), setting.ceilings[i])
            pieces = np.maximum(pieces, refinement.for_error(over.clip(0) / self.sizes[i], KEPT / 4, 2))
        if self.smooth is self.runner:
            return pieces, False
        true = self.runner(found.policy, setting.futures, run.times, setting.mesh.middles[:, None])
        moved = np.abs(true.reached - run.reached) / self.sizes[:, None]
        is_blunt = abs(np.mean(true.cost - run.cost)) > 3 * self._settled * found.size or (moved > KEPT / 4).any()
        return pieces, bool(is_blunt)

    def _fixed(self, setting: Setting) -> dict[str, float]:
        return {} if self.smooth is self.runner else {WIDTH: setting.width}

    def _prepare(self, setting: Setting, policy: Policy, *, is_warm: bool) -> tuple[Programme, Guess, Run]:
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
        guess = Guess(policy, states, run.reached, self._trials.cost_size(run), is_warm)
        stepper = self._steppers[setting.implicit]
        return Programme(stepper, mesh, futures, values, setting.scales, setting.ceilings), guess, run

    def _errors(self, setting: Setting, policy: Policy) -> tuple[Run, Floats, Floats]:
        """Our own run; and each column's error in the compartments' coordinates, and in the cost and the budgets."""
        programme, guess, run = self._prepare(setting, policy, is_warm=True)
        outputs, n = np.moveaxis(programme.outputs(guess), -1, 0), len(guess.states)
        totals = np.concatenate([run.running_cost[None], run.budgets])
        integrals = outputs[n : n + len(totals)] - (totals[:, :, -1] - totals[:, :, 0])
        integrals[:, -1] = 0
        return run, outputs[:n] - np.arcsinh(run.states[:, :, -1] / setting.scales.floors[:, None]), integrals

    def _solve(self, setting: Setting, policy: Policy, *, is_warm: bool) -> tuple[Optimum, Setting]:
        programme, guess, run = self._prepare(setting, policy, is_warm=is_warm)
        size = guess.size if is_warm else max(guess.size, self._trials.least_cost)
        found = programme.solve(replace(guess, size=size * (DEARER if setting.is_tight else 1)))
        found = replace(found, size=size, fixed=self._fixed(setting))
        if not setting.is_tight and found.converged and (found.excess > EXCESS).any():
            return self._solve(replace(setting, is_tight=True), found.policy, is_warm=is_warm)
        return found, setting


def _any_converged(tried: Sequence[tuple[Optimum, Setting]]) -> bool:
    return any(found.converged for found, _ in tried)
