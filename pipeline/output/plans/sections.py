"""A plan as blocks, which the terminal, LaTeX and the report each set in their own way."""

from collections.abc import Sequence

import numpy as np
import tomli_w

from pipeline.cautions import Caution, is_trusted
from pipeline.control.problem import Control, Problem
from pipeline.control.solve import Solution
from pipeline.errors import listed
from pipeline.formula.notation import as_text, length
from pipeline.output.document.blocks import Block, Heading, Table, digits
from pipeline.output.plans.as_json import outcomes, summary
from pipeline.output.plans.tables import curve, is_dated, plan_table, strategy_name
from pipeline.output.text import format_number, percent

# The rows shown of a plan that is not held, and of one that is. More controls than this are left to the files.
ROWS, MOST_PERIODS, MOST_CONTROLS = 11, 60, 12
# The most switches that are listed; and the longest formula in a sentence, in names and numbers.
MOST_SWITCHES, LONGEST = 8, 60
# A control is bang-bang if it is within this share of its range from a bound for all but this share of the time.
NEAR = 0.01
# About so many points of the acceptability curves are shown, at powers of ten and halfway between.
MOST_WILLINGNESS = 10


def amount(value: float | None, count: int = 6) -> str:
    """With separators of thousands."""
    if value is None or not 999.5 <= abs(value) < 1e15:
        return digits(value, count)
    return f"{value:,.{max(0, count - len(f'{abs(value):.0f}'))}f}"


def opening(solution: Solution, cautions: Sequence[Caution]) -> list[str]:
    """The answer."""
    problem, cost, without = solution.problem, solution.run.cost.mean(), solution.without.cost.mean()
    sentences = [] if is_trusted(cautions) else ["This plan is not to be trusted: see the warnings."]
    if solution.information is None:
        which = "The least cost is" if is_trusted(cautions) else "Its cost is"
        sentences.append(f"{which} {amount(cost)}, against {amount(without)} without control ({_off(problem)}).")
        if problem.effect is not None:
            averted, before = solution.averted[0], solution.without.effect[0]
            change = f"{'averts' if averted >= 0 else 'adds'} {amount(abs(averted))}"
            sentences.append(f"The plan {change} {problem.effect_name}, of {amount(before)} without it.")
        return sentences
    sentences.append(
        f"The plan runs {_span(problem)}. Its expected cost is {format_number(cost)}, against "
        f"{format_number(without)} if things go on as in the forecast."
    )
    if problem.effect is not None:
        found = {key: format_number(value) for key, value in summary(solution.averted).items()}
        sentences.append(
            f"It averts {found['mean']} {problem.effect_name} on average (median {found['median']}; "
            f"95% interval {found['lower_95']} to {found['upper_95']})."
        )
    return sentences


def controls_section(solution: Solution) -> list[Block]:
    problem = solution.problem
    labels = [control.name for control in problem.controls]
    if len(labels) > MOST_CONTROLS:
        return [
            Heading("The controls"),
            f"There are {len(labels)} controls. Their values are in the JSON and in plan.csv.",
        ]
    times, values = curve(solution)
    if solution.policy.held and solution.policy.knots.size <= MOST_PERIODS:
        table = plan_table(solution)
        moments = table.iloc[:, 0].astype(str) if is_dated(problem) else [digits(t, 5) for t in table.iloc[:, 0]]
        shown, heading = (
            table.iloc[:, 1:].to_numpy(),
            "from" if is_dated(problem) else f"from {problem.model.time_unit.axis_label}",
        )
    else:
        even = np.linspace(problem.start, problem.end, ROWS)
        moments, heading = [digits(t, 4) for t in even], problem.model.time_unit.axis_label
        shown = np.transpose([np.interp(even, times, column) for column in values.T])
    # Digits beyond the fourth of a control's highest value are the optimiser's noise.
    places = [
        3 - int(np.floor(np.log10(max(np.abs(x).max(), 1e-3 * (c.upper - c.lower)) or 1)))
        for x, c in zip(values.T, problem.controls, strict=True)
    ]
    rows = [
        [moment, *(amount(round(x, n)) for x, n in zip(row.tolist(), places, strict=True))]
        for moment, row in zip(moments, shown, strict=True)
    ]
    blocks: list[Block] = [Heading("The controls"), Table([heading, *labels], rows)]
    if not solution.policy.held:
        blocks += filter(
            None, (_switches(problem, c, times, x) for c, x in zip(problem.controls, values.T, strict=True))
        )
    return blocks


def _switches(problem: Problem, control: Control, times: np.ndarray, values: np.ndarray) -> str:
    """For a bang-bang control, when it is high."""
    if control.lower == control.upper:
        return ""
    shares = (values - control.lower) / (control.upper - control.lower)
    is_steady = (np.maximum(shares[:-1], shares[1:]) < NEAR) | (np.minimum(shares[:-1], shares[1:]) > 1 - NEAR)
    crossings = np.flatnonzero((shares[:-1] > 0.5) != (shares[1:] > 0.5))
    if np.diff(times)[~is_steady].sum() > NEAR * problem.span or not 0 < crossings.size <= MOST_SWITCHES:
        return ""
    changes = []
    for i in crossings:
        time = times[i] + (0.5 - shares[i]) / (shares[i + 1] - shares[i]) * (times[i + 1] - times[i])
        changes.append(f"to {digits(control.upper if shares[i + 1] > 0.5 else control.lower)} {problem.moment(time)}")
    return f"{control.name} is bang-bang. It switches {listed(changes)}."


def limits_section(solution: Solution) -> list[Block]:
    problem, is_fit = solution.problem, solution.information is not None
    if not problem.constraints:
        return []
    rows = []
    for i, limit in enumerate(problem.constraints):
        label = f"{'highest' if i < len(problem.limits) else 'total'} {limit.text}"
        # A peak is taken from a grid of times, which makes it good to four digits.
        reached, without = (float(f"{np.median(x[i]):.4g}") for x in (solution.reached, solution.without.reached))
        verdict = percent(solution.chances[i]) if is_fit else "no" if solution.chances[i] else "yes"
        rows.append([label, f"{limit.most:,.10g}", amount(reached, 4), amount(without, 4), verdict])
    headers = ["", "at most", "with the plan", "without", "chance broken" if is_fit else "kept"]
    return [Heading("Limits and budgets"), Table(headers, rows), *(["The amounts are medians."] if is_fit else [])]


def judgement_section(solution: Solution) -> list[Block]:
    if (information := solution.information) is None:
        return []
    problem, rows = solution.problem, []
    titles = {"cost": "cost with the plan", "cost_without_control": "cost without it", "spending": "spending"}
    titles |= {f"averted_{stream}": f"reported {stream} averted" for stream in problem.reports}
    for key, values in outcomes(solution).items():
        found = [format_number(x) for x in summary(values).values()]
        rows.append(
            [titles.get(key, f"{problem.effect_name} averted"), *found[:2], found[3], f"{found[2]} to {found[4]}"]
        )
    drifts = any(label.endswith(".drift") for label in problem.model.forcings)
    known = "the parameters and the future drift" if drifts else "the parameters"
    worth = (
        f"Knowing {known} before planning would lower the expected cost by {format_number(information.value)} "
        f"(standard error {format_number(information.standard_error)}). This is the value of perfect information"
    )
    worth += ", and the parameters alone are worth less." if drifts else "."
    return [
        Heading("The plan on other draws"),
        f"It was optimised on {solution.checked.run.cost.size:,} draws, and is judged here on "
        f"{solution.run.cost.size:,} others.",
        Table(["", "mean", "its standard error", "median", "95% interval"], rows),
        worth,
    ]


def strategies_section(solution: Solution) -> list[Block]:
    if solution.strategies is None:
        return []
    problem, count = solution.problem, 6 if solution.information is None else 3
    rows = [
        [
            strategy_name(one.controls),
            *(amount(x, count) for x in (one.cost, one.spending, one.averted)),
            amount(one.acer, min(count, 4)),
            amount(one.icer, min(count, 4)) if one.verdict == "efficient" else one.verdict,
        ]
        for one in solution.strategies
    ]
    formula = as_text(problem.spending_written) if length(problem.spending_written) <= LONGEST else "its formula"
    blocks: list[Block] = [
        Heading("Strategies"),
        Table(["controls", "cost", "spending", f"{problem.effect_name} averted", "ACER", "ICER"], rows),
        f"Spending is the integral of {formula}, beyond that without control. The ACER is the spending for each one "
        "averted. The ICER is the extra spending for each extra one averted, from the efficient strategy before it.",
    ]
    if (curves := solution.acceptability) is not None:
        step = 5 if curves.willingness.size <= 5 * MOST_WILLINGNESS else 10
        shown = range(1, curves.willingness.size, step)
        rows = [
            [strategy_name(one), *(f"{'*' * (curves.best[i] == one)}{100 * chances[i]:.0f}" for i in shown)]
            for one, chances in zip(curves.strategies, curves.chances, strict=True)
        ]
        blocks += [
            "The chance that each is the best, in percent, by the willingness to pay for one averted. A star marks the "
            "one with the highest expected net benefit.",
            Table(["willingness to pay", *(amount(curves.willingness[i]) for i in shown)], rows),
        ]
    return blocks


def checks_section(solution: Solution) -> list[Block]:
    checked, found = solution.checked, solution.checked.optimum
    rows = [["our solver's cost against the optimiser's", _small(checked.cost_gap)]]
    if not found.policy.held:
        rows.append(["change in the cost on the last grid", _small(found.change)])
    rows += [
        ["residual of Pontryagin's conditions", _small(checked.residual.minimum)],
        ["adjoints against the optimiser's multipliers", _small(checked.residual.multipliers)],
    ]
    return [
        Heading("Checks"),
        Table(["check", "relative size"], rows),
        f"The best of {found.starts} starts was refined. That is no proof that no other plan is better.",
    ]


def scenario_text(problem: Problem, file: str) -> str:
    """The lines by which a recipe follows the plan."""
    entry = {"plan": file, **({"set": dict(problem.settings)} if problem.settings else {})}
    return tomli_w.dumps({"scenarios": {"plan": entry}})


def _small(share: float) -> str:
    return "under 1e-5" if share < 1e-5 else f"{share:.1g}" if np.isfinite(share) else "unknown"


def _off(problem: Problem) -> str:
    values = {}
    for control in problem.controls:
        off = problem.model.inline([control.off])[0]
        values[control.name] = "as in the model" if off.names else f"= {digits(problem.model.evaluator([off])({})[0])}"
    if len(values) > 1 and len(set(values.values())) == 1:
        return f"each {values[problem.controls[0].name].removeprefix('= ')}"
    return ", ".join(f"{label} {value}" for label, value in list(values.items())[:MOST_CONTROLS])


def _span(problem: Problem) -> str:
    assert problem.clock is not None
    unit = problem.clock.unit
    if not problem.clock.dated:
        return f"from {unit.moment(problem.start)} to {unit.moment(problem.end)}"
    first, last = problem.start * unit.days + 1, problem.end * unit.days
    return f"from {problem.clock.label(first)} to {problem.clock.label(last)}"
