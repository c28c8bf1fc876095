"""What sampling gives."""

from dataclasses import dataclass

from pipeline.fitting.mcmc.state import SamplerState
from pipeline.fitting.particle.filter import Filtered
from pipeline.fitting.particle.paths import LatentPaths
from pipeline.fitting.particle.sample import PseudoMarginal


@dataclass(frozen=True, eq=False)
class Sampled:
    """The draws, on the problem's own coordinates. A stochastic fit adds its density, and each draw's filter run."""

    run: SamplerState
    density: PseudoMarginal | None = None
    filtered: Filtered | None = None

    @property
    def paths(self) -> LatentPaths | None:
        if self.density is None or self.filtered is None:
            return None
        paths, n = self.filtered.paths, len(self.density.problem.recipe.model.compartments)
        return LatentPaths(self.density.filter.predictor.times, paths[:, :, :n], paths[:, :, n:])
