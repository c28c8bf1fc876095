"""The words of an analysis, continued: how Rc, the equilibria and the outbreak answer to the parameters."""

from collections.abc import Iterator

from pipeline.analysis.chapter import Chapter
from pipeline.analysis.outbreak import carriers
from pipeline.analysis.thresholds import Threshold
from pipeline.analysis.uncertain import Interval, UncertainChapter
from pipeline.errors import listed, quote
from pipeline.output.analysis.document import Block, Heading, Table, decimals, digits

OUTCOMES = {"Rc": "Rc", "peak": "peak", "total_infected": "total infected"}
_ELASTICITY = "The percentage change in Rc for 1% more of each parameter. The equilibrium moves with it."


def bifurcation_section(chapter: Chapter) -> Iterator[Block]:
    if (found := chapter.bifurcation) is None:
        return
    label, (low, high) = found.parameter, found.span
    yield Heading(f"Bifurcation in {label}")
    if found.threshold is None:
        problem = "There is no Rc" if chapter.rc is None else "Rc does not cross 1"
        yield f"{problem} for {label} from {digits(low)} to {digits(high)}."
    elif found.direction is None:
        reason = "the coefficient a is 0" if found.a == 0 else "0 is not a simple leading eigenvalue there"
        yield f"Rc = 1 at {label} = {digits(found.threshold)}. The direction is not decided, since {reason}."
    else:
        yield (
            f"The bifurcation at {label} = {digits(found.threshold)}, where Rc = 1, is {found.direction}. The "
            f"coefficients of Castillo-Chavez and Song are a = {digits(found.a, 4)} and b = {digits(found.b, 4)}."
        )
    if found.direction == "backward":
        yield "Endemic equilibria exist where Rc is below 1, so bringing Rc below 1 may not end the disease."
    if found.folds:
        yield f"An endemic branch turns back at {label} = {listed([digits(fold) for fold in found.folds])}."
    if not found.branches:
        yield f"No endemic branch was found for {label} from {digits(low)} to {digits(high)}."


def elasticity_section(chapter: Chapter) -> Iterator[Block]:
    if not (slopes := chapter.elasticities):
        return
    yield Heading("Elasticities of Rc")
    yield _ELASTICITY
    order = sorted(slopes, key=lambda label: -round(abs(slopes[label] or 0), 10))
    yield Table(["parameter", "elasticity"], [(label, digits(slopes[label], 4)) for label in order])


def threshold_section(chapter: Chapter) -> Iterator[Block]:
    if chapter.thresholds:
        yield Heading("Thresholds")
        yield from map(_threshold_text, chapter.thresholds.values())


def _threshold_text(found: Threshold) -> str:
    label, (low, high) = found.parameter, found.searched
    if found.rc_range is None:
        return f"{label} has no threshold, since there is no Rc."
    if found.value is None:
        least, most = (digits(x, 4) for x in found.rc_range)
        reach = f"stays at {least}" if least == most else f"lies between {least} and {most}"
        return f"No value of {label} from {digits(low, 3)} to {digits(high, 3)} gives Rc = 1: Rc {reach}."
    text = f"Rc = 1 at {label} = {digits(found.value)}, and is below 1 just {'below' if found.rising else 'above'} it."
    if found.crossings[1:]:
        text += f" It is also 1 at {listed([digits(x) for x in found.crossings[1:6]])}."
    if found.reversed_flow:
        text += f" The flow {quote(found.reversed_flow)} is negative there, so that value cannot be reached."
    return text


def sensitivity_section(chapter: Chapter) -> Iterator[Block]:
    if (found := chapter.sensitivity) is None:
        return
    yield Heading("Global sensitivity")
    yield (
        f"Each parameter is drawn evenly from its range. The peak is that of {' + '.join(carriers(chapter.model))}, "
        f"and the total counts new infections, both up to day {found.days:g}."
    )
    yield from found.notes
    if not (outcomes := found.outcomes):
        return
    yield f"Partial rank correlations (PRCC) over a Latin hypercube of {found.hypercube_samples:,} points:"
    rows = [
        (label, *(digits(end, 4) for end in ends), *(decimals(one.prcc[label]) for one in outcomes.values()))
        for label, ends in found.ranges.items()
    ]
    yield Table(["parameter", "from", "to", *map(OUTCOMES.__getitem__, outcomes)], rows)
    yield f"Chance alone gives a PRCC of up to {2 / found.hypercube_samples**0.5:.2f} in size, 19 times in 20."
    if found.sobol_samples:
        error = max(one.error or 0 for one in outcomes.values())
        yield (
            f"Sobol indices, first-order / total, from {found.sobol_samples:,} base points. "
            f"Their standard errors are about {error:.2f} at most:"
        )
        pairs = [(one.first or {}, one.total or {}) for one in outcomes.values()]
        rows = [(x, *(f"{decimals(first[x])} / {decimals(whole[x])}" for first, whole in pairs)) for x in found.ranges]
        yield Table(["parameter", *map(OUTCOMES.__getitem__, outcomes)], rows)
    for label, one in outcomes.items():
        if one.missing:
            yield f"{one.missing:,} runs gave no {OUTCOMES[label]}, and are left out."


def uncertain_sections(chapter: UncertainChapter) -> Iterator[Block]:
    yield Heading("Reproduction numbers")
    if chapter.rc is None:
        yield f"There is no R0 or Rc: {chapter.obstacle}."
        return
    source = f"{chapter.draws:,} posterior draws" if chapter.draws > 1 else "the least-squares estimate alone"
    yield f"From {source}, with the parameters of day 0."
    yield _interval_table("", {"R0": chapter.r0, "Rc": chapter.rc}, chapter.draws)
    if chapter.draws > 1:
        yield f"Rc is above 1 in {chapter.chance_above_1:.1%} of the draws."
    slopes = chapter.elasticities or {}
    yield Heading("Elasticities of Rc")
    yield _ELASTICITY
    order = sorted(slopes, key=lambda label: -round(abs(found.median), 8) if (found := slopes[label]) else 0)
    yield _interval_table("parameter", {label: slopes[label] for label in order}, chapter.draws)
    if chapter.thresholds:
        yield Heading("Thresholds")
        yield "The value at which Rc = 1, over the draws that have one."
        yield _interval_table("parameter", chapter.thresholds, chapter.draws)


def _interval_table(title: str, found: dict[str, Interval | None], draws: int) -> Table:
    if draws == 1:
        return Table([title, "estimate"], [(label, digits(x.median if x else None, 4)) for label, x in found.items()])
    rows = [
        (label, *(digits(end, 4) for end in (x.median, x.lower_95, x.upper_95)), f"{x.share:.1%}")
        if x
        else (label, "none", "", "", "0.0%")
        for label, x in found.items()
    ]
    width = 4 if all(x and x.share == 1 for x in found.values()) else 5
    return Table([title, "median", "2.5%", "97.5%", "draws with one"][:width], [row[:width] for row in rows])
