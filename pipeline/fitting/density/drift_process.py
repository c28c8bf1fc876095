"""The prior of drifting parameters: how likely a path is, and how it goes on."""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from pipeline.analysis.reproduction.next_generation import NextGeneration
from pipeline.arrays import Floats, Values
from pipeline.errors import InputError
from pipeline.fitting.density.observation import Draws, Prediction, Predictor
from pipeline.fitting.density.steering import Steering
from pipeline.fitting.density.unknowns import Unknowns
from pipeline.formula.expression import name
from pipeline.recipe.drift import Drift
from pipeline.solver.schedule import Forcing, known_at
from pipeline.tomlfile import key_path

# Where no value makes Rt = 1, the pull is towards one this far away, in logarithms.
FURTHEST = 5.0
# Ten halvings leave a bracket of 0.01 in the logarithm, across which a chord is as good as the curve.
BISECTIONS = 10
# This stands for the logarithm of an Rt of 0 or infinity, so that differences stay finite.
LOG_RT_LIMIT = 50.0
# The random states and parameters at which Rt is tested for proportionality.
PROBES = 64


class DriftProcess:
    """The density of each knot given those before it.

    The threshold towards which a step is pulled depends on the model's state at the step's start. That state follows
    from earlier knots alone, so the product of these densities is a proper prior.
    """

    def __init__(self, unknowns: Unknowns, predictor: Predictor) -> None:
        self._unknowns, self._predictor, self._recipe = unknowns, predictor, unknowns.recipe
        model, drifts = self._recipe.model, self._recipe.drifts
        self._sds = model.evaluator([name(drift.sd_formula) for drift in drifts], self._recipe.priors)
        self._forecast_sds = model.evaluator([name(drift.forecast_sd_formula) for drift in drifts], self._recipe.priors)
        self._proportional: dict[str, bool] = {}
        for drift in drifts:
            if drift.towards == "threshold":
                self._next_generation = NextGeneration(model, self._recipe.priors, hold_totals=True)
                self._proportional[drift.name] = self._is_proportional(drift)

    def residuals(self, draws: Draws, forcings: Mapping[str, Forcing], prediction: Prediction) -> tuple[Floats, Floats]:
        """Each knot's step in standard deviations, and the logarithm of those deviations: `[knot, draw]`."""
        values, steps, spreads = self._unknowns.values(draws), [], []
        for drift, sd in zip(self._recipe.drifts, self._drift_sds(draws), strict=True):
            path = forcings[drift.forcing]
            if drift.is_pulled(drift.start):
                states = prediction.solution.states
                if drift.towards == "threshold":
                    states = states[self._predictor.index(path.knots[:-1])]
                centre = self._centre(drift, draws, values, forcings, path.knots[:-1], states)
                mean, spread = drift.pulled_step(path.values[:-1], centre, path.knots)
            else:
                mean, spread = drift.free_step(path.values[:-1], path.knots)
            steps.append((path.values[1:] - mean) / (spread * sd))
            spreads.append(np.broadcast_to(np.log(spread * sd), mean.shape))
        return np.concatenate(steps), np.concatenate(spreads)

    def extend(
        self,
        draws: Draws,
        until: float,
        rng: np.random.Generator | None,
        *,
        afresh: bool = False,
        reached: tuple[float, Floats] | None = None,
    ) -> dict[str, Forcing]:
        """The forcings with each drift drawn on to `until`; or, `afresh`, drawn from day 0 as the prior has it.

        Without `rng`, each takes its most likely course. `reached` is the time at which the data end and the state
        then, where that does not follow from the parameters.
        """
        values, forcings = self._unknowns.values(draws), self._unknowns.forcings(draws)
        pending = []
        sds = zip(self._drift_sds(draws), self._forecast_sds(self._unknowns.day_zero(draws)), strict=True)
        for i, (drift, (sd, ahead)) in enumerate(zip(self._recipe.drifts, sds, strict=True)):
            forecast_sd = ahead * (1.0 if drift.history is None else drift.history.spread)
            knots, known = drift.knots(until), forcings[drift.forcing].values[: 1 if afresh else None]
            blank = np.zeros((knots.size - len(known), known.shape[1]))
            forcings[drift.forcing] = Forcing(knots, np.concatenate([known, blank]))
            for k in range(len(known) - 1, knots.size - 1):
                pending.append((knots[k], i, k, drift, sd if knots[k] < drift.end else forecast_sd))
        now, state = reached or (0.0, None)
        # In order of time, so that a longer horizon repeats the draws of a shorter one.
        for time, _, k, drift, sd in sorted(pending, key=lambda entry: entry[:2]):
            path = forcings[drift.forcing]
            if drift.is_pulled(time):
                at = np.array([time])
                states: Floats = np.empty(0)
                if drift.towards == "threshold":
                    states = self._predictor.solver.solve(
                        values, at, forcings=forcings, start=min(now, time), state=state
                    ).states
                    state, now = states[0], time
                wanted: Floats | float = 0.0
                if drift.history is not None and time >= drift.end:
                    wanted = self._steering.log_rt(
                        path.knots[k : k + 2], known_at(values, forcings, at), states.swapaxes(0, 1)
                    )
                centre = self._centre(drift, draws, values, forcings, at, states, wanted)
                mean, spread = drift.pulled_step(path.values[k : k + 1], centre, path.knots[k : k + 2])
            else:
                mean, spread = drift.free_step(path.values[: k + 1], path.knots[: k + 2])
            innovation = 0.0 if rng is None else rng.standard_normal(path.values.shape[1])
            path.values[k + 1] = mean[-1] + spread[-1] * sd * innovation
        return forcings

    @cached_property
    def _steering(self) -> Steering:
        assert self._recipe.drift_with_history is not None
        return Steering(self._recipe, self._recipe.drift_with_history, self._next_generation)

    def _drift_sds(self, draws: Draws) -> list[Floats]:
        return self._sds(self._unknowns.day_zero(draws))

    def _centre(
        self,
        drift: Drift,
        draws: Draws,
        values: Values,
        forcings: Mapping[str, Forcing],
        times: Floats,
        states: Floats,
        wanted: Floats | float = 0.0,
    ) -> Floats:
        """The logarithm of the factor towards which the steps from these times are pulled.

        A threshold is where log Rt is as `wanted`.
        """
        if drift.towards == "level":
            return np.log(draws[drift.level_name])
        known = known_at(values, forcings, times)
        here = known[drift.forcing]

        def log_rt(factor: Floats) -> Floats:
            with np.errstate(all="ignore"):
                rt = self._next_generation.radius({**known, drift.forcing: factor}, states.swapaxes(0, 1))
                return np.clip(np.nan_to_num(np.log(rt)), -LOG_RT_LIMIT, LOG_RT_LIMIT) - wanted

        if self._proportional[drift.name]:
            return here - np.clip(log_rt(here), -FURTHEST, FURTHEST)
        return _threshold_near(here, log_rt)

    def _is_proportional(self, drift: Drift) -> bool:
        """Whether Rt is proportional to the drifting factor, as it is to a transmission rate."""
        rng, model, count = np.random.default_rng(0), self._recipe.model, PROBES
        draws, _ = self._unknowns.draws(self._unknowns.from_prior(count, rng))
        times = np.linspace(0, drift.end, count)
        columns = {label: path.at(times)[:, 0] for label, path in self._recipe.forcings.items()}
        known = {**self._unknowns.day_zero(draws), **columns, "t": times}
        state = rng.uniform(0.1, 1, (len(model.compartments), count))
        less, same, more = (
            self._next_generation.radius({**known, drift.forcing: x}, state) for x in (-FURTHEST, 0.0, FURTHEST)
        )
        if not (np.abs(more - less) > 0).any():
            raise InputError(
                f"{key_path(self._recipe.file, 'drift', drift.parameter, 'towards')}: no Rt of this model depends on "
                f'{drift.parameter}, so it has no threshold. Use "level" or "nothing".'
            )
        return bool(
            np.allclose([less * np.exp(FURTHEST), more * np.exp(-FURTHEST)], same, rtol=1e-9, atol=0, equal_nan=True)
        )


def _threshold_near(here: Floats, log_rt: Callable[[Floats], Floats]) -> Floats:
    """Where `log_rt` is 0, or nearest to it, within `FURTHEST` of `here`.

    The bisection ends on a chord, so that the answer moves smoothly with the parameters.
    """
    low, high = here - FURTHEST, here + FURTHEST
    at_low, at_high = log_rt(low), log_rt(high)
    # Where the parameter has no hold on Rt, as before an intervention begins, nothing pulls it.
    idle = at_low == at_high
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        found = log_rt(middle)
        crosses = at_low * at_high < 0
        above = np.where(crosses, found * at_low > 0, np.abs(at_high) < np.abs(at_low))
        low, at_low = np.where(above, middle, low), np.where(above, found, at_low)
        high, at_high = np.where(above, high, middle), np.where(above, at_high, found)
    gap = np.where(at_low == at_high, 1.0, at_low - at_high)
    return np.where(idle, here, low + (high - low) * np.clip(at_low / gap, 0, 1))
