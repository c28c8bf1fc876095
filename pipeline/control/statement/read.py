"""Join the keys of `[optimize]` into a `Problem`, and refuse what has no answer."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from pipeline.control.problem import Control, Limit, Problem, with_rates
from pipeline.control.statement.controls import Steering, added_controls, read_controls, read_settings
from pipeline.control.statement.formulas import Formulas
from pipeline.control.statement.table import Statement
from pipeline.control.statement.timing import read_end, read_periods
from pipeline.errors import InputError, quote
from pipeline.formula.expression import ONE, ZERO, Expression, name, names_in, simplify, total, walk
from pipeline.formula.terms import pieces
from pipeline.model.model import Model, Parameter

# The second derivatives grow with the operations times the compartments and controls. Beyond this they take gigabytes.
MOST_WORK = 1_000_000


def read_problem(statement: Statement) -> Problem:
    table, model = statement.table, statement.model
    formulas = Formulas(statement, added_controls(statement))
    controls = read_controls(statement, formulas)
    settings = read_settings(statement, formulas, controls)
    steered = Steering(statement, controls, settings)
    end = read_end(statement, formulas)

    def written(key: str) -> Expression:
        return formulas.read(getattr(table, key), statement.place(key))

    def planned(formula: Expression) -> Expression:
        return steered(formulas.with_rates(formula))

    def limits(key: str) -> tuple[Limit, ...]:
        found = []
        for text, most in getattr(table, key).items():
            where = statement.place(key, text)
            found.append(Limit(text, planned(formulas.read(text, where)), formulas.number(most, where), where))
        return tuple(found)

    cost = written("cost")
    spending = _spending(cost, statement, formulas, controls) if table.spending is None else written("spending")
    infections = [flow.rate for flow in model.flows if model.is_new_infection(flow)]
    effect = written("effect") if table.effect is not None else total(infections) if infections else None
    problem = Problem(
        file=statement.file,
        description=_sentence(table.description or model.description),
        model=_steered_model(model, controls, steered),
        start=statement.start,
        end=end,
        controls=tuple(replace(control, off=steered.baseline(control.off)) for control in controls),
        cost=planned(cost),
        final_cost=planned(written("final_cost")),
        limits=limits("limits"),
        budgets=limits("budgets"),
        spending=planned(spending),
        effect=effect and planned(effect),
        effect_name="infections" if table.effect in (None, "infection") else str(table.effect),
        spending_written=spending,
        periods=read_periods(statement, formulas, end),
        definitions={label: steered(name(label)) for label in model.definitions if "." not in label},
        clock=statement.clock,
        fitted=statement.fitted,
        reports={label: steered(rate) for label, rate in statement.reports.items()},
        settings=table.set,
        cautions=tuple(formulas.cautions),
    )
    _check_instants(problem, statement)
    _check_cost(problem, statement)
    _check_size(problem)
    return problem


def _sentence(text: str) -> str:
    return f"{text.rstrip('. ')}." if text.strip() else ""


def _steered_model(model: Model, controls: Sequence[Control], steered: Steering) -> Model:
    """The initial values are those without the plan."""
    initial = model.inline(model.state(model.initial), model.constants)
    return replace(
        with_rates(model, steered),
        parameters={**model.parameters, **{control.switch: Parameter(ONE) for control in controls}},
        initial=dict(zip(model.compartments, initial, strict=True)),
        forcings=(*model.forcings, *(control.forcing for control in controls)),
    )


def _spending(cost: Expression, statement: Statement, formulas: Formulas, controls: Collection[Control]) -> Expression:
    """The terms that hold a control, or a flow that only a control makes.

    A flow such as infection holds a control too, but what it costs is harm, and not spending.
    """
    model, fitted, labels = statement.model, statement.fitted, {control.name for control in controls}
    kept = {label for label in model.meanings if not model.reached([name(label)]) & labels} | labels
    rates = dict(zip(formulas.rates, model.inline(list(formulas.rates.values()), kept), strict=True))
    idle = {control.name for control in controls if model.inline([control.off], fitted)[0] is ZERO}
    made = {flow for flow, rate in rates.items() if rate.names & idle and simplify([rate], idle)[0] is ZERO}
    spending = ZERO
    for sign, term in pieces(model.inline([cost], kept)[0], [*model.compartments, *rates]):
        if term.names & (labels | made):
            spending = spending + term if sign > 0 else spending - term
    return spending


def _check_instants(problem: Problem, statement: Statement) -> None:
    """A control's value at one instant costs nothing, so no best value exists unless it is held for a time."""
    if problem.periods is not None:
        return
    moves = [(f"{event.place} move", move.rate) for event in problem.model.events for move in event.moves]
    for where, formula in [(statement.place("final_cost"), problem.final_cost), *moves]:
        for control in problem.controls:
            if control.forcing in formula.names:
                raise InputError(
                    f"{where}: uses the control {quote(control.name)} at a single instant, at which any value is "
                    'free. Take it out, or keep each value for a time, as with hold = "month" under [optimize].'
                )


def _check_cost(problem: Problem, statement: Statement) -> None:
    changing = {*problem.model.compartments, *(control.forcing for control in problem.controls)}
    if not names_in([problem.cost, problem.final_cost]) & changing:
        raise InputError(
            f"{statement.place('cost')}: {quote(statement.table.cost)} is the same under every plan. "
            "Use a compartment, a flow or a control."
        )


def _check_size(problem: Problem) -> None:
    operations = sum(bool(node.args) for node in walk(problem.formulas))
    unknowns = len(problem.model.compartments) + len(problem.controls)
    if operations * unknowns > MOST_WORK:
        raise InputError(
            f"{problem.file}, [optimize]: {operations:,} operations times {unknowns:,} compartments and controls is "
            f"over the limit of {MOST_WORK:,}. Merge some groups, or use fewer stages."
        )
