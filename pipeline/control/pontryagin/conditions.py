"""The Hamiltonian and the conditions that follow from it, derived flow by flow.

A flow adds its rate times the adjoint of its target less that of its source. The cost is minimised, so the best
control makes the Hamiltonian least.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pipeline.arrays import Flags
from pipeline.control.pontryagin.tidy import tidy
from pipeline.control.problem import Problem
from pipeline.formula.derivative import gradients
from pipeline.formula.expression import ONE, ZERO, Expression, apply, name, number, substitute, total, walk, with_args
from pipeline.model.model import Flow
from pipeline.model.strata.groups import Reference

# Each term of a sum as a weight, and the formula that it multiplies.
Terms = Sequence[tuple[Expression, Expression]]


@dataclass(frozen=True, eq=False)
class Instant:
    """What an event or the final cost adds to each adjoint, as time runs backwards, and to each control's slope."""

    adjoints: Sequence[Expression]
    slopes: Sequence[Expression]


@dataclass(frozen=True, eq=False)
class Conditions:
    """The lists follow the order of the compartments, the controls, the limits, the budgets and the events."""

    costates: Sequence[str]
    limit_multipliers: Sequence[str]
    budget_multipliers: Sequence[str]
    hamiltonian: Expression
    # The rate of change of each adjoint, and the Hamiltonian's derivative by each control.
    adjoints: Sequence[Expression]
    slopes: Sequence[Expression]
    final: Instant
    events: Sequence[Instant]
    limits: Sequence[Instant]


def with_switches(problem: Problem, on: Flags, formula: Expression) -> Expression:
    """The formula with these controls in use, and the others not."""
    switches = {control.switch: number(bool(used)) for control, used in zip(problem.controls, on, strict=True)}
    return tidy(substitute([formula], switches)[0])


def derive(problem: Problem, on: Flags) -> Conditions:
    problem = problem.rewritten(lambda formula: with_switches(problem, on, formula))
    model = problem.model
    taken = {Reference.of(label).base for label in (*model.compartments, *model.meanings)}
    letter = _unused(["lambda", "psi", "p"], taken)
    costates = {label: name(f"{letter}[{_subscript(label)}]") for label in model.compartments}
    of_limits = [f"{_unused(['eta', 'zeta', 'xi'], taken)}[{i + 1}]" for i in range(len(problem.limits))]
    of_budgets = [f"{_unused(['nu', 'chi', 'upsilon'], taken)}[{i + 1}]" for i in range(len(problem.budgets))]

    def instant(terms: Terms) -> Instant:
        return Instant(_slopes(terms, model.compartments), _slopes(terms, [one.forcing for one in problem.controls]))

    terms = [(ONE, problem.cost), *_flow_terms(model.flows, costates)]
    terms += [
        (name(label), limit.formula) for label, limit in zip(of_limits + of_budgets, problem.constraints, strict=True)
    ]
    running = instant(terms)
    return Conditions(
        costates=[costate.name for costate in costates.values()],
        limit_multipliers=of_limits,
        budget_multipliers=of_budgets,
        hamiltonian=total(weight * formula for weight, formula in terms),
        adjoints=[tidy(-slope) for slope in running.adjoints],
        slopes=running.slopes,
        final=instant([(ONE, problem.final_cost)]),
        events=[instant(_flow_terms(event.moves, costates)) for event in model.events],
        limits=[instant([(ONE, limit.formula)]) for limit in problem.limits],
    )


def _flow_terms(flows: Sequence[Flow], costates: Mapping[str, Expression]) -> Terms:
    return [
        (costates.get(flow.target or "", ZERO) - costates.get(flow.source or "", ZERO), flow.rate) for flow in flows
    ]


def _slopes(terms: Terms, variables: Sequence[str]) -> list[Expression]:
    rows = gradients([_with_steps(formula) for _, formula in terms], variables)
    sums = dict.fromkeys(variables, ZERO)
    for (weight, _), row in zip(terms, rows, strict=True):
        for variable, slope in row.items():
            sums[variable] += weight * slope
    return [tidy(slope) for slope in sums.values()]


def _with_steps(formula: Expression) -> Expression:
    """With min and max written through step(), whose derivatives are far shorter, and differ only at a tie."""
    new: dict[Expression, Expression] = {}
    for node in walk([formula]):
        args = tuple(new[arg] for arg in node.args)
        new[node] = with_args(node, args)
        if node.op in ("min", "max"):
            a, b = args
            is_first = apply("step", a - b if node.op == "max" else b - a)
            new[node] = is_first * a + (ONE - is_first) * b
    return new[formula]


def _unused(letters: Sequence[str], taken: set[str]) -> str:
    return next(letter for letter in (*letters, letters[0] + "_" * 101) if letter not in taken)


def _subscript(compartment: str) -> str:
    """`E[old].2` as `E,old,2`."""
    reference = Reference.of(compartment)
    return ",".join([reference.base, *reference.picks, *filter(None, [reference.stage.removeprefix(".")])])
