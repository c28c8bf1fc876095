"""Pontryagin's conditions for a reader."""

from collections.abc import Iterator

from pipeline.control.pontryagin.characterise import Characterisation, characterise
from pipeline.control.pontryagin.conditions import Conditions, derive, with_switches
from pipeline.control.problem import Problem
from pipeline.control.solve import Solution
from pipeline.errors import listed, quote
from pipeline.formula.expression import ZERO, Expression, depending, name, rewrite, substitute
from pipeline.output.document.blocks import Block, Formula, Heading, digits
from pipeline.output.equations import right_hand_sides


class _Writer:
    """Gives the controls and the definitions their names again."""

    def __init__(self, solution: Solution) -> None:
        problem, on = solution.problem, solution.policy.on
        self._controls = {control.forcing: name(control.name) for control in problem.controls}
        meanings = {label: with_switches(problem, on, value) for label, value in problem.definitions.items()}
        self._names = {value: name(label) for label, value in meanings.items() if value.args}
        taken = {label.partition("[")[0] for label in (*problem.model.compartments, *problem.model.meanings)}
        self.hamiltonian = "Hamiltonian" if "H" in taken else "H"
        self.used: dict[str, Expression] = {}

    def __call__(self, formula: Expression) -> Expression:
        short = rewrite([formula], self._names)[0]
        for value, label in self._names.items():
            if label.name in short.names:
                self.used[label.name] = substitute([value], self._controls)[0]
        return substitute([short], self._controls)[0]


def condition_blocks(solution: Solution) -> list[Block]:
    on, write = solution.policy.on, _Writer(solution)
    conditions = derive(solution.problem, on)
    problem = solution.problem.rewritten(lambda formula: with_switches(solution.problem, on, formula))
    blocks: list[Block] = [Heading("Pontryagin's conditions"), "The state follows"]
    blocks += [Formula(label, write(rate), derivative=True) for label, rate in right_hand_sides(problem.model).items()]
    blocks += ["The Hamiltonian, which the best controls make least at each time, is"]
    blocks += [Formula(write.hamiltonian, write(conditions.hamiltonian)), *_multipliers(solution, conditions)]
    blocks += ["The adjoint equations are"]
    pairs = zip(conditions.costates, conditions.adjoints, strict=True)
    blocks += [Formula(label, write(rate), derivative=True) for label, rate in pairs]
    blocks += [f"The transversality conditions, at t = {digits(problem.end)}, are"]
    blocks += [
        Formula(label, write(x)) for label, x in zip(conditions.costates, conditions.final.adjoints, strict=True)
    ]
    for event, instant in zip(problem.model.events, conditions.events, strict=True):
        jumps = [(label, x) for label, x in zip(conditions.costates, instant.adjoints, strict=True) if x is not ZERO]
        if jumps:
            blocks.append(
                f"The adjoints jump at the event {quote(event.name)}. On the left is the value just before it; on the "
                "right, the adjoints just after it and the state just before."
            )
            blocks += [Formula(label, name(label) + write(jump)) for label, jump in jumps]
    for control, slope in zip(problem.controls, conditions.slopes, strict=True):
        if control.lower < control.upper:
            blocks += _control(characterise(control, slope, problem, solution.checked.residual.along), write)
    if write.used:
        blocks += ["Throughout,", *(Formula(label, value) for label, value in write.used.items())]
    return [*blocks, *_provisos(problem)]


def _multipliers(solution: Solution, conditions: Conditions) -> Iterator[str]:
    problem = solution.problem
    for label, limit in zip(conditions.limit_multipliers, problem.limits, strict=True):
        yield (
            f"{label} is the multiplier of the limit on {limit.text}. It is 0 while that is below "
            f"{digits(limit.most)}, and never negative. Where the limit is reached or left it may hold a point mass, "
            "and the adjoints then jump."
        )
    prices = solution.checked.optimum.multipliers.budgets[:, 0]
    for label, budget, price, reached in zip(
        conditions.budget_multipliers, problem.budgets, prices, solution.reached[len(problem.limits) :, 0], strict=True
    ):
        is_spent = reached >= budget.most - 1e-4 * abs(budget.most)
        value = (
            f"{digits(price, 4)}: one unit more would lower the cost by that much" if is_spent else "0, as some is left"
        )
        yield f"{label} is the constant multiplier of the budget of {budget.text}." + (
            f" Here it is {value}." if solution.checked.is_feasible else ""
        )


def _control(found: Characterisation, write: _Writer) -> list[Block]:
    control = found.control
    label, lower, upper = control.name, digits(control.lower), digits(control.upper)
    slope = Formula(f"{write.hamiltonian}[{label.replace('[', ',').removesuffix(']')}]", write(found.slope))
    if found.best is not None:
        return [
            f"The Hamiltonian is quadratic in {label}, with the derivative",
            slope,
            "so that",
            Formula(label, write(found.best)),
        ]
    if found.kind == "linear":
        rule = (
            f"So {label} is {lower} where this is positive, and {upper} where it is negative. Where it stays 0, on a "
            f"singular arc or along a limit, {label} lies between."
        )
        return [f"The Hamiltonian is linear in {label}, with the switching function", slope, rule]
    rule = (
        f"The best {label} is whichever makes it least: {lower}, {upper}, or a value between at which this is 0 or "
        "changes sign."
    )
    return [f"The derivative of the Hamiltonian by {label} is", slope, rule]


def _provisos(problem: Problem) -> Iterator[str]:
    moving = [*problem.model.compartments, *(control.forcing for control in problem.controls)]
    if corners := sorted({node.op for node in depending(problem.formulas, moving)} & {"min", "max", "abs", "step"}):
        yield (
            f"These hold away from the corners of {listed(corners)}. Where the state crosses a step, the adjoints jump "
            "in a way that is not shown. The optimiser and the check round the corners off."
        )
    if problem.periods is not None:
        yield (
            "This plan is held, so each condition on a control holds for the integral of its derivative over a "
            "period, and not at each time."
        )
