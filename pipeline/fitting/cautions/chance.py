"""What chance does to a fit: the particle filter's noise, and differential equations with too few infected."""

from collections.abc import Iterator

import numpy as np

from pipeline.analysis.reproduction.numbers import Reproduction
from pipeline.arrays import Floats, Values
from pipeline.cautions import Caution
from pipeline.fitting.density.problem import Problem
from pipeline.fitting.mcmc.state import SamplerState
from pipeline.fitting.optimize.least_squares import Mode
from pipeline.fitting.particle.filter import Filtered, path_times
from pipeline.fitting.particle.particles import report_text
from pipeline.fitting.particle.sample import PseudoMarginal
from pipeline.formula.expression import name
from pipeline.model.hosts import infected_people
from pipeline.option_names import option
from pipeline.solver.stochastic.individuals import is_in_shares
from pipeline.solver.stochastic.workload import COARSE, FITTED_STEP_SHARE, fastest_rate, fine_step

# Five infected with an Rt of 1.5 leave no descendant with a chance of 13%. The equations cannot show that.
HANDFUL = 5
# At this variance of the log-likelihood, walkers need about four times the steps that an exact likelihood would.
NOISY = 2.0
# So many stuck walkers could by themselves move an end of a 95% interval.
STUCK_SHARE = 0.025
# A walker is stuck if it stays put for over half of the kept steps, and for at least this many.
STUCK_STEPS = 30
# A fault or a limit that touches fewer of the draws than this changes no interval.
RARE = 0.01
# Two values of R0 that are this close need no explaining.
SAME_R0 = 0.005


def about_filter(density: PseudoMarginal, run: SamplerState, found: Filtered) -> Iterator[Caution]:
    """`found` holds the filter's run for each of the draws."""
    particles, noise, recipe = density.particles, density.noise(run.points), density.problem.recipe
    worst = report_text(density.filter, noise.worst)
    how = "event by event" if recipe.step_days is None else f"in binomial steps of {recipe.step_days:g} days"
    text = (
        f"The likelihood comes from a particle filter with {particles:,} particles, run {how}. "
        f"Its logarithm has a variance of {noise.variance:.2g}."
    )
    yield Caution("particle_filter", "note", text)
    if noise.variance > NOISY:
        text = f"The particle filter is noisy, most of all on {worst}. Check that report, or allow more noise."
        yield Caution("noisy_filter", "warning", text)
    if (stuck := _stuck(run)) > STUCK_SHARE * len(run.walkers):
        text = (
            f"{stuck} of {len(run.walkers)} walkers stuck where the particle filter was lucky, so do not trust these "
            f"intervals. It is noisiest on {worst}. Check that report, allow more noise, or narrow the priors."
        )
        yield Caution("stuck_walkers", "untrusted", text)
    if (found.events > density.filter.most_events / 2).mean() > RARE:
        text = (
            f"Some draws come near the {density.filter.most_events:,.0f} events past which a particle is dropped, so "
            "larger outbreaks that fit the data may be missing. Take binomial steps, with `step_days`."
        )
        yield Caution("events_limited", "untrusted", text)
    if (share := (found.faults > 0).mean()) > RARE:
        fault = density.filter.process.fault_text(int(found.faults.max()), "within the data")
        text = f"In {share:.0%} of the draws some particles failed, and were taken to be impossible. {fault}"
        yield Caution("no_solution", "warning", text)


def _stuck(run: SamplerState) -> int:
    stays = longest = np.zeros(len(run.walkers))
    for same in (run.kept[1:] == run.kept[:-1]).all(axis=2):
        stays = (stays + 1) * same
        longest = np.maximum(longest, stays)
    return int(((longest > len(run.kept) / 2) & (longest * run.thin >= STUCK_STEPS)).sum())


def about_chance(problem: Problem, best: Mode) -> Iterator[Caution]:
    """From the solution of the differential equations at their estimate."""
    recipe, unknowns = problem.recipe, problem.unknowns
    times = np.union1d(path_times(recipe), [stream.end[-1] for stream in recipe.streams])
    known, states = problem.trajectory(best.point, times)
    if not recipe.is_stochastic:
        yield from _handful(problem, times, states[:, :, 0], known)
        return
    yield from _first_cases(problem, unknowns.day_zero(unknowns.draws(best.point[None])[0]))
    fastest = fastest_rate(recipe.model, known, states, recipe.priors)[0]
    if recipe.step_days is not None and recipe.step_days * fastest > COARSE:
        text = (
            f"Steps of {recipe.step_days:g} days are part of the model: each wait is about half a step longer than its "
            f"rate implies, where the shortest is {1 / fastest:.3g} days. R0 and Rt are those of the rates, without "
            f"that. For the model's own rates, set step_days to "
            f"{fine_step(fastest, recipe.step_days, FITTED_STEP_SHARE):g} or less."
        )
        yield Caution("coarse_step", "warning", text)


def _handful(problem: Problem, times: Floats, states: Floats, known: Values) -> Iterator[Caution]:
    recipe, model = problem.recipe, problem.recipe.model
    label = recipe.streams[0].formula
    people = float(
        np.median(model.evaluator([name(label("fraction")) / name(label("share"))], recipe.priors)(known)[0])
    )
    if not model.infected or (people == 1 and is_in_shares(model, states[0])):
        return
    infected = people * states[:, np.isin(model.compartments, infected_people(model))].sum(axis=1)
    # Most outbreaks start from a handful. What counts is a fall to one, or never having had more.
    few = (infected < HANDFUL) & np.append(np.logical_or.accumulate(infected >= HANDFUL)[:-1], True)
    if few.any():
        way_out = option("dynamics", "stochastic") if recipe.nuisance else 'dynamics = "stochastic" in the recipe'
        text = (
            f"The fit has under {HANDFUL} people infected on {recipe.clock.label(times[few.argmax()])}. So few may die "
            f"out or flare up by chance, which differential equations cannot show, so the intervals may be too narrow. "
            f"Fit with {way_out}, which also gives the chance that the outbreak is over."
        )
        yield Caution("few_infected", "warning", text)


def _first_cases(problem: Problem, day_zero: Values) -> Iterator[Caution]:
    if not problem.recipe.report_r0:
        return
    ours, without = (
        one.r0(day_zero)[0] for one in (problem.reproduction, Reproduction(problem.recipe.model, problem.recipe.priors))
    )
    if abs(without - ours) > SAME_R0 * ours:
        text = (
            "R0 is that of the whole population, with the first cases still susceptible. A fit of the differential "
            f"equations leaves them out, which here would make it {1 - without / ours:.1%} lower."
        )
        yield Caution("r0_basis", "note", text)
