"""Each posterior draw's path: the whole people in each compartment over the span of the data."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from pipeline.arrays import Floats, Integers
from pipeline.fitting.mcmc.convergence import ENSEMBLES

GROUP = "latent"
# Whole numbers pack to a small share of their size.
_PACKED = {"zlib": True, "complevel": 1, "shuffle": True}


@dataclass(frozen=True, eq=False)
class LatentPaths:
    """`states[draw, time, compartment]`, and `counts[draw, time, counter]` since the time before."""

    times: Floats
    states: Floats
    counts: Floats

    def as_group(self, compartments: tuple[str, ...]) -> xr.Dataset:
        """For the posterior's tree."""
        group = xr.Dataset(coords={"chain": np.arange(ENSEMBLES), "t": self.times, "compartment": list(compartments)})
        for label, axis, values in ("states", "compartment", self.states), ("counts", "counter", self.counts):
            if values.size:
                by_chain = values.reshape(ENSEMBLES, -1, *values.shape[1:])
                group[label] = xr.Variable(("chain", "draw", "t", axis), by_chain, encoding=dict(_PACKED))
        return group.assign_coords(draw=np.arange(group.sizes["draw"]))

    @classmethod
    def from_group(cls, group: xr.DataTree) -> "LatentPaths":
        times, states = np.asarray(group["t"]), np.concatenate(np.asarray(group["states"]))
        counts = np.concatenate(np.asarray(group["counts"])) if "counts" in group else states[:, :, :0]
        return cls(times, states, counts)

    def take(self, draws: Integers) -> "LatentPaths":
        return LatentPaths(self.times, self.states[draws], self.counts[draws])

    def until(self, time: float) -> "LatentPaths":
        """The first record is kept in any case."""
        kept = max(1, int(np.searchsorted(self.times, time)))
        return LatentPaths(self.times[:kept], self.states[:, :kept], self.counts[:, :kept])

    def followed_by(self, times: Floats, records: Floats) -> "LatentPaths":
        """`records[draw, time]` hold the states and then the counts. The first of `times` is where these paths end."""
        states, counts = np.split(records[:, 1:], [self.states.shape[2]], axis=2)
        return LatentPaths(
            np.append(self.times, times[1:]),
            np.concatenate([self.states, states], axis=1),
            np.concatenate([self.counts, counts], axis=1),
        )
