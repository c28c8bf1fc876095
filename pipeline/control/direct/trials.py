"""A few plain policies, from which the search starts, and whose runs show the scale of everything."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pipeline.arrays import Flags, Floats
from pipeline.control.futures import Futures
from pipeline.control.mesh import Mesh
from pipeline.control.policy import Policy
from pipeline.control.runs import Run, Runner
from pipeline.errors import InputError, quote
from pipeline.tomlfile import key_path

# Each control starts at these shares of its range. The ends are left alone, since a formula may have no value there.
SHARES = (0.02, 0.5, 0.98)
# If those starts disagree, these are tried too: the shares in each fifth of the plan.
SHAPES = ((0.98, 0.98, 0.02, 0.02, 0.02), (0.02, 0.98, 0.02, 0.02, 0.02), (0.02, 0.02, 0.98, 0.98, 0.98))
# As shares of a compartment's highest value: how low it must fall to be carried as a logarithm, and the solver's noise.
WIDE, NOISE = 1e-2, 1e-9
# No floor is below this share of the fewest who are infected in all.
MINOR = 1e-2


class Trials:
    def __init__(self, runner: Runner, futures: Futures, mesh: Mesh) -> None:
        self._runner, self._problem = runner, runner.problem
        on = np.ones(len(self._problem.controls), dtype=bool)
        self.policies = self.solvable([Policy.steady(self._problem, share, on) for share in SHARES], futures, mesh)
        self.runs = [self._run(policy, futures, mesh) for policy in self.policies]
        self._check_effects()
        sizes = [_cost_size(run) for run in self.runs]
        self.least_cost = min((size for size in sizes if size > 0), default=1.0)
        # A large constant in the cost must not loosen the tolerances.
        self._spread = float(np.ptp([run.cost.mean() for run in self.runs])) or np.inf

    @property
    def constraint_sizes(self) -> Floats:
        """Each limit and budget itself; or where that is 0, the usual size of its formula."""
        most = np.abs([limit.most for limit in self._problem.constraints])
        usual = [
            [np.abs(values).mean() for values in (*run.limits, *run.reached[len(run.limits) :])] for run in self.runs
        ]
        usual_sizes = np.median(usual, axis=0)
        return np.where(most > 0, most, np.where(usual_sizes > 0, usual_sizes, 1.0))

    def shaped(self, on: Flags) -> list[Policy]:
        """Control that comes early, briefly or late."""
        problem, policies = self._problem, []
        for shares in SHAPES:
            knots = problem.start + problem.span * np.arange(len(shares)) / len(shares)
            values = np.concatenate([Policy.steady(problem, share, on).values for share in shares])
            policies.append(Policy(knots, values, True, on))
        return policies

    def cost_size(self, run: Run) -> float:
        """What an error in this run's cost is measured against. It is above 0 even if the best plan is free."""
        size = _cost_size(run) if run.solved.all() else self.least_cost
        return max(min(size, max(self._spread, 1e-4 * size)), 1e-3 * min(self.least_cost, self._spread))

    def solvable(self, policies: Sequence[Policy], futures: Futures, mesh: Mesh) -> list[Policy]:
        runs = [self._run(policy, futures, mesh) for policy in policies]
        if not (kept := [policy for policy, run in zip(policies, runs, strict=True) if run.solved.all()]):
            raise no_solution(self._runner, runs[0], "with the controls low, middling or high")
        return kept

    def floors(self, futures: Futures, mesh: Mesh, on: Flags, depth: float) -> Floats:
        """`[compartment, draw]`. None is below the share `depth` of the most that the compartment holds.

        Only the infected grow and fall exponentially, and can come back from next to nothing. Their floor is the
        least that they hold under any start. Any other floor is the most that the compartment holds.
        """
        model = self._problem.model
        policies = [*(replace(policy, on=on) for policy in self.policies), Policy.steady(self._problem, 0, on)]
        runs = [self._run(policy, futures, mesh) for policy in policies]
        states = np.array([run.states[:, :, -1] for run in runs])
        states = np.where(np.isfinite(states), states, states[np.argmax([run.solved.all() for run in runs])])
        states = np.nan_to_num(states, posinf=0, neginf=0)
        highest = np.abs(states).max(axis=(0, 2))
        infected = np.isin(model.compartments, model.infected or model.compartments)
        can_be_empty = ((states == 0).all(axis=2) | (states.min(axis=2) < -NOISE * highest)).any(axis=0)
        if model.infected:
            # One that is only just filling, or that holds few of the infected, need not be followed further down.
            states = np.maximum(states, MINOR * states[:, infected].sum(axis=1, keepdims=True))
        lowest = np.where(states == 0, np.inf, states).min(axis=(0, 2))
        # What has died away is 0 within the solver's tolerance, and may be a hair below.
        lowest = np.maximum(np.where(lowest < 0, NOISE * highest, lowest), depth * highest)
        is_wide = infected[:, None] & ~can_be_empty & (lowest < WIDE * highest)
        plain = np.where(highest > 0, highest, np.where(highest.max(axis=0) > 0, highest.max(axis=0), 1.0))
        return np.where(is_wide, lowest, plain)

    def _run(self, policy: Policy, futures: Futures, mesh: Mesh) -> Run:
        return self._runner(policy, futures, mesh.points(2), mesh.middles[:, None])

    def _check_effects(self) -> None:
        """By the numbers, since a control may also be multiplied by 0, or act on a compartment that stays empty."""
        problem = self._problem
        effects = problem.model.evaluator(problem.effects, self.runs[0].known)
        for family in problem.families:
            members = [control for control in problem.controls if control.family == family]
            if all(control.lower == control.upper for control in members):
                continue
            for run in self.runs:
                shape, found = run.running_cost.shape, []
                for share in 0, 0.37, 1:
                    values = {one.forcing: one.lower + share * (one.upper - one.lower) for one in members}
                    found.append(effects.stacked({**run.known, **values}, shape))
                if (found[0] != found[1]).any() or (found[0] != found[2]).any():
                    break
            else:
                raise InputError(
                    f"{key_path(problem.file, 'optimize', 'controls', family)}: {quote(family)} changes nothing: "
                    f"from {members[0].lower:g} to {members[0].upper:g}, no flow and no event moves anyone more or "
                    "less. Use it in a flow, check what it is multiplied by, or remove it."
                )


def no_solution(runner: Runner, run: Run, under: str) -> InputError:
    problem = runner.problem
    for fault in run.faults.values():
        return InputError(fault.text(f"{problem.moment(fault.time or 0)}, {under}"))
    return InputError(
        f"{problem.file}, [optimize]: the model, its cost or a limit has no value {under}. Look for a division by "
        "zero, the logarithm of 0 or a rate without limit, or narrow the bounds."
    )


def _cost_size(run: Run) -> float:
    """Gains and losses are added, and do not cancel."""
    steps = np.diff(run.running_cost.reshape(-1, run.final_cost.size), axis=0)
    return float(np.mean(np.abs(steps).sum(axis=0) + np.abs(run.final_cost)))
