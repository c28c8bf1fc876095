"""What a plan may meet: one run of a model, or draws of a fit with their drift."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from pipeline.arrays import Floats, Integers
from pipeline.solver.schedule import Forcing


@dataclass(frozen=True, eq=False)
class Futures:
    """Each array has the draws on its last axis. Without a `state`, the run begins from the model's initial values."""

    values: Mapping[str, Floats] = field(default_factory=dict)
    forcings: Mapping[str, Forcing] = field(default_factory=dict)
    state: Floats | None = None

    @property
    def count(self) -> int:
        return 1 if self.state is None else self.state.shape[1]

    def take(self, draws: Integers) -> "Futures":
        if self.state is None:
            return self
        return Futures(
            {label: values[draws] for label, values in self.values.items()},
            {label: path.of_draws(draws) for label, path in self.forcings.items()},
            self.state[:, draws],
        )

    def spread(self, count: int) -> "Futures":
        """At most so many, evenly spaced."""
        count = min(count, self.count)
        return self.take((2 * np.arange(count) + 1) * self.count // (2 * count))


def forcing_at(path: Forcing, times: Floats, sides: Floats) -> Floats:
    """At `times[..., draw]`, on the piece that holds just after each of `sides`."""
    intercepts, slopes = path.lines(np.append(-np.inf, path.knots))
    piece = np.searchsorted(path.knots, sides, side="right")
    draw = np.arange(path.values.shape[1])
    return intercepts[piece, draw] + slopes[piece, draw] * times
