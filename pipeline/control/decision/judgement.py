"""What can be said of a plan from the draws that it was not optimised on."""

from collections.abc import Iterator

from pipeline.arrays import Floats
from pipeline.cautions import Caution
from pipeline.control.decision.information import Information
from pipeline.control.problem import Problem
from pipeline.control.runs import Run
from pipeline.option_names import option

# A limit that is broken in more than this share of the draws gets a warning.
RISK = 0.05
# So does an expected cost whose standard error is more than this share of it.
IMPRECISE = 0.1


def standard_error(values: Floats) -> float:
    """It is 0 for what is the same in every draw, but for the solver's error."""
    spread = float(values.std(ddof=1))
    return spread / values.size**0.5 if spread > 1e-7 * abs(values.mean()) else 0.0


def about_judgement(
    problem: Problem, run: Run, without: Run, chances: Floats, information: Information
) -> Iterator[Caution]:
    """`chances` are those that each limit and budget is broken."""
    for limit, chance in zip(problem.constraints, chances, strict=True):
        if chance > RISK:
            text = (
                f"{limit.place}: the plan breaks this in {chance:.0%} of the draws that it was not optimised on. "
                f"Raise {option('draws') if chance < 0.5 else 'this bound'}, or widen the controls' bounds."
            )
            yield Caution("limit_at_risk", "warning", text)
    for label, cost in ("with the plan", run.cost), ("without control", without.cost):
        if standard_error(cost) > IMPRECISE * abs(cost.mean()):
            text = (
                f"The expected cost {label} rests on a few very dear draws, and its standard error is "
                f"{standard_error(cost) / abs(cost.mean()):.0%} of it. Read the medians and intervals beside it."
            )
            yield Caution("imprecise", "warning", text)
    loss = run.cost - without.cost
    if not problem.constraints and loss.mean() > max(2 * standard_error(loss), 1e-4 * abs(without.cost.mean())):
        text = (
            f"On the draws that it was not optimised on, the plan costs {loss.mean():,.4g} more than no control. "
            f"Raise {option('draws')}, or let the bounds include doing nothing."
        )
        yield Caution("no_gain", "warning", text)
    if information.unconverged:
        text = (
            f"The value of information may be too low: IPOPT did not converge for {information.unconverged} of its "
            f"{information.draws} draws."
        )
        yield Caution("imprecise", "warning", text)
