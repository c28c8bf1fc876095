"""The default recipe, written out as the tables of a recipe file."""

from dataclasses import dataclass
from typing import Any

from pipeline.arrays import Floats
from pipeline.history.steps import even_period
from pipeline.model.model import Model
from pipeline.recipe.files.default.choice import ModelChoice
from pipeline.recipe.files.default.drift import drift_table
from pipeline.recipe.files.default.initial_state import Seeding
from pipeline.recipe.files.default.pace import Pace
from pipeline.recipe.files.default.window import Window, opening
from pipeline.series.series import Series

# The median and sigma of the log-normal prior of Rt on day 0. They are wide, since the counts of one generation are
# all that measure R0, and a narrow prior would draw it towards the median.
R0_PRIOR = 1.8, 0.8
RT_PRIOR = 1.0, 0.5
# The sigma of a level that is known only to within a factor of twenty.
VAGUE_SIGMA = 1.5
# Counts that scatter by about a fifth, beyond Poisson noise.
DISPERSION_MEDIAN = 20
# The first cases may be nearly all latent or nearly all infectious. Fixing their balance would misread the first
# days' rise or fall as transmission.
BALANCE_SIGMA = 2
# Two of each weekday are the fewest that tell a weekly pattern from noise.
WEEKDAY_REPORTS = 14
# Where transmission sets the number of cases and not their growth, it has no threshold and must move further.
CONTACTLESS_DRIFT = {"towards": "nothing", "sd": 1, "memory_days": 28}
# A compartment that holds less than this for each daily case starts empty.
NEGLIGIBLE_DAYS = 1e-12
# Past this many cases, binomial steps are quicker than exact runs. So many steps lengthen a generation by about 2%.
MOST_EXACT_CASES, STEPS_IN_A_GENERATION = 1000, 60


@dataclass(frozen=True)
class _Names:
    """Of the recipe's own parameters."""

    population: str
    first_cases: str
    balance: str


def default_document(
    choice: ModelChoice, window: Window, logs: Floats, label: str, population: float, name: str
) -> dict[str, Any]:
    """`logs` are log(1 + count) for each step of the whole series. `label` names the stream, and `name` the file."""
    model, series = choice.model, window.series
    seed = choice.without_controls if window.from_start else choice.with_controls
    pace = Pace(seed.generation_days, even_period(series))
    names = _Names(*(_unused(wish, model) for wish in ("population", f"daily_{label}_at_start", "start_balance")))
    dispersion = _unused("k", model)

    parameters: dict[str, Any] = {names.population: float(population), **choice.parameters}
    if window.from_start:
        parameters |= {key: float(model.evaluator([off])({})[0]) for key, off in model.controls.items()}
    if len(seed.transmission) == 1:
        ((drifting, value),) = seed.transmission.items()
    else:
        drifting, value = _unused("transmission", model), 1.0
        parameters |= {key: f"{own:.8g} * {drifting}" for key, own in seed.transmission.items()}

    daily, growth = opening(series, pace)
    units = sum(_people_at_rest(seed).values())
    factor, sigma, drift = _transmission(seed, pace, logs, daily * units / population, window.from_start)
    priors = {
        drifting: f"lognormal(median={factor * value:.4g}, sigma={sigma:.3g})",
        names.first_cases: f"lognormal(median={daily:.4g}, sigma={VAGUE_SIGMA})",
        dispersion: f"lognormal(median={DISPERSION_MEDIAN}, sigma={VAGUE_SIGMA})",
        **choice.priors,
    }
    held = {key: days for key, days in seed.held(growth).items() if days > NEGLIGIBLE_DAYS}
    infected = {key: f"{days:.6g} * {names.first_cases}" for key, days in held.items()}
    if window.from_start and set() < seed.infectious & held.keys() < held.keys():
        priors[names.balance] = f"lognormal(median=1, sigma={BALANCE_SIGMA})"
        infected = {key: _balanced(formula, key in seed.infectious, names) for key, formula in infected.items()}

    stream: dict[str, Any] = {"flow": choice.flows, "noise": "negative_binomial", "dispersion": dispersion}
    if series.dated and series.period == 1 and series.value.size >= WEEKDAY_REPORTS:
        stream["weekday"] = True
    if not seed.scale_free:
        stream["people_per_unit"] = f"{names.population} / {units:.8g}"
    # Day numbers are the model's own time, so the window may begin after t = 0.
    start = 0.0 if series.dated else series.begin[0] / model.time_unit.days
    place = series.location or f"the file {name}"
    title = model.name.upper() if model.name in ("sir", "seir") else model.name
    return {
        "description": f"{label.capitalize()} in {place}: {title} model, with drifting transmission",
        "model": model.name,
        "report_r0": window.from_start,
        "observe": {label: stream},
        "priors": priors,
        "parameters": parameters,
        **_starting_tables(seed, infected, names, float(start)),
        "drift": {drifting: drift},
    }


def stochastic_keys(series: Series, pace: Pace) -> dict[str, Any]:
    """Exact runs while the cases are few, and else binomial steps that are short beside a generation."""
    if series.value.sum() <= MOST_EXACT_CASES:
        return {"dynamics": "stochastic"}
    return {"dynamics": "stochastic", "step_days": float(f"{pace.generation_days / STEPS_IN_A_GENERATION:.1g}")}


def _unused(wish: str, model: Model) -> str:
    while wish in model.parameters or wish in model.definitions or wish in model.compartments:
        wish += "_"
    return wish


def _people_at_rest(seed: Seeding) -> dict[str, float]:
    return {key: part for key, part in seed.rest.items() if key in seed.people} or seed.rest


def _transmission(
    seed: Seeding, pace: Pace, logs: Floats, daily: float, from_start: bool
) -> tuple[float, float, dict[str, Any]]:
    """The median factor on the model's transmission, its sigma, and its drift. `daily` is in the model's units."""
    if seed.spontaneous > daily * seed.rt:
        return daily / (seed.spontaneous + daily * seed.rt), VAGUE_SIGMA, dict(CONTACTLESS_DRIFT)
    rt, sigma = R0_PRIOR if from_start else RT_PRIOR
    return rt**pace.damping / seed.rt, sigma * pace.damping, drift_table(pace, logs)


def _balanced(formula: str, is_infectious: bool, names: _Names) -> str:
    """A balance of 1 changes nothing. A larger one moves the seed from the latent to the infectious."""
    share = f"2 * {names.balance}" if is_infectious else "2"
    return f"{formula} * {share} / (1 + {names.balance})"


def _starting_tables(seed: Seeding, infected: dict[str, str], names: _Names, start: float) -> dict[str, Any]:
    """[initial], and [events] if the `infected`, who are numbers of people, arrive at a `start` after t = 0."""
    people = _people_at_rest(seed)
    units, size = sum(people.values()), names.population
    if seed.scale_free:
        initial = {key: size if part == units else f"{part / units:.8g} * {size}" for key, part in seed.rest.items()}
    else:
        initial = {key: f"{part:.8g}" for key, part in seed.rest.items()}
        infected = {key: f"{formula} * {units:.8g} / {size}" for key, formula in infected.items()}
    largest = max(people, key=people.__getitem__)
    if start > 0:
        moves = [f"{largest if key in seed.people else ''} -> {key} : {amount}" for key, amount in infected.items()]
        return {"initial": initial, "events": {"window_begins": {"at": start, "move": moves}}}
    if seed.scale_free:
        initial[largest] += "".join(f" - {key}" for key in infected if key in seed.people)
    return {"initial": initial | infected}
