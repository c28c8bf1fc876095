"""Choose the number of particles from the measured variance of the filter's log-likelihood."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.fitting.particle.filter import ParticleFilter
from pipeline.solver.kernels.block import LANES
from pipeline.tomlfile import key_path

FEWEST_PARTICLES, FIRST_PARTICLES, MOST_PARTICLES = 64, 256, 8192
# With a proposal as good as the posterior, a variance of 0.85 is the quickest (Pitt et al. 2012). It is larger in the
# tails than where it is measured, and walkers stick there, so we aim lower. A factor of LEEWAY either way will do.
WANTED_VARIANCE, LEEWAY = 0.6, 1.5
# Above this, walkers accept under a fifth of the proposals of a perfect sampler, and the best estimates never yield.
HOPELESS_VARIANCE = 4.0
# The runs of the filter in one measurement; the share of the noisiest points that it leaves out; and its repeats.
RUNS, TRIMMED, TRIES = 144, 0.1, 5
# The variance falls only roughly as 1 / particles, so their number changes by at most this factor at a time.
LARGEST_CHANGE = 4


@dataclass(frozen=True)
class FilterNoise:
    """The variance of the log-likelihood, and the report that adds most to it."""

    variance: float
    worst: int


def fresh_keys(count: int, rng: np.random.Generator) -> Any:
    return rng.integers(2**64, size=count, dtype=np.uint64)


def measure_noise(run: ParticleFilter, points: Floats, particles: int, rng: np.random.Generator) -> FilterNoise:
    """The mean over these points. A collapse has no logarithm, so the odds of one are added, as a Bernoulli's are."""
    repeats = min(RUNS // len(points), LANES)
    found = run(np.repeat(points, repeats, axis=0), fresh_keys(len(points) * repeats, rng), particles)
    by_report = found.conditional.reshape(len(points), repeats, -1)
    variances = np.sort(_variance(by_report.sum(axis=2), np.ones((len(points), repeats), bool)))
    kept = variances[: math.ceil((1 - TRIMMED) * len(points))]
    return FilterNoise(float(kept.mean()), int(_variance(by_report, ~np.isnan(by_report)).sum(axis=0).argmax()))


def _variance(logs: Floats, reached: Any) -> Floats:
    """Along the second axis, among the runs that `reached` so far."""
    sound = np.isfinite(logs)
    count, values = sound.sum(axis=1), np.where(sound, logs, 0.0)
    mean = values.sum(axis=1, keepdims=True) / np.maximum(count, 1)[:, None]
    scatter = (sound * (values - mean) ** 2).sum(axis=1) / np.maximum(count - 1, 1)
    return scatter + (reached & ~sound).sum(axis=1) / np.maximum(count, 0.5)


def choose_particles(run: ParticleFilter, points: Floats, particles: int, rng: np.random.Generator) -> int:
    """Starting from so many. It refuses data that no affordable number can follow."""
    for attempt in range(TRIES):
        noise = measure_noise(run, points, particles, rng)
        if particles == MOST_PARTICLES and noise.variance > HOPELESS_VARIANCE:
            problem = f"even with {particles:,} particles, the log-likelihood has a variance of {noise.variance:.3g}"
            raise collapse(run, noise.worst, f"hardly any particle comes near it: {problem}")
        factor = min(max(noise.variance / WANTED_VARIANCE, 1 / LARGEST_CHANGE), LARGEST_CHANGE)
        wanted = min(max(LANES * math.ceil(particles * factor / LANES), FEWEST_PARTICLES), MOST_PARTICLES)
        if 1 / LEEWAY <= factor <= LEEWAY or wanted == particles or (attempt and factor < 1):
            break
        particles = wanted
    return particles


def report_text(run: ParticleFilter, report: int) -> str:
    """`2014-08-10, where cases is 12`."""
    stream, row = run.reports.source(report)
    return f"{run.problem.recipe.clock.label(stream.end[row])}, where {stream.name} is {stream.observed[row]:,.10g}"


def collapse(run: ParticleFilter, report: int, cause: str) -> InputError:
    where = key_path(run.problem.recipe.file, "observe", run.reports.source(report)[0].name)
    return InputError(
        f"{where}: the particle filter collapses on {report_text(run, report)}, since {cause}. Check that report. "
        "If it is right, allow more noise or a `delay`, add a flow of imported cases, or fit a shorter span."
    )
