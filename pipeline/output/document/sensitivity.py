"""The words of an analysis, continued: how Rc, the equilibria and the outbreak answer to the parameters."""

from collections.abc import Iterator

from pipeline.analysis.analyze import ModelAnalysis
from pipeline.analysis.outbreak_size import carriers
from pipeline.analysis.over_draws import Interval, PosteriorAnalysis
from pipeline.analysis.reproduction.thresholds import Threshold
from pipeline.analysis.sensitivity import OUTCOMES
from pipeline.errors import listed, quote
from pipeline.output.document.blocks import Block, Heading, Table, decimals, digits
from pipeline.output.document.reproduction import MOST_CHANCES, SEVERAL, basis_blocks, invasion_text, outbreak_opening

_ELASTICITY = "The percentage change in Rc for 1% more of each parameter. The equilibrium moves with it."


def elasticity_section(analysis: ModelAnalysis) -> Iterator[Block]:
    if not (slopes := analysis.elasticities):
        return
    yield Heading("Elasticities of Rc")
    yield _ELASTICITY
    order = sorted(slopes, key=lambda label: -round(abs(slopes[label] or 0), 10))
    columns = {"elasticity": slopes}
    columns |= {f"of Rc[{one.disease.name}]": one.elasticities for one in analysis.diseases if one.elasticities}
    rows = [(label, *(digits(column[label], 4) for column in columns.values())) for label in order]
    yield Table(["parameter", *columns], rows)
    if analysis.day_zero.factors:
        yield f"A parameter that changes with time ({listed(list(analysis.day_zero.factors))}) is 1% more at all times."


def threshold_section(analysis: ModelAnalysis) -> Iterator[Block]:
    if analysis.thresholds:
        yield Heading("Thresholds")
        yield from map(_threshold_text, analysis.thresholds.values())


def _threshold_text(found: Threshold) -> str:
    label, (low, high) = found.parameter, found.searched
    if found.rc_range is None:
        return f"{label} has no threshold, since there is no Rc."
    if found.value is None:
        least, most = (digits(x, 4) for x in found.rc_range)
        if found.rc_range[0] < 1 < found.rc_range[1]:
            return f"{label} has no threshold: Rc passes 1 only by a jump, or where it has no value."
        reach = f"stays at {least}" if least == most else f"lies between {least} and {most}"
        return f"No value of {label} from {digits(low, 3)} to {digits(high, 3)} gives Rc = 1: Rc {reach}."
    text = f"Rc = 1 at {label} = {digits(found.value)}, and is below 1 just {'below' if found.rising else 'above'} it."
    if found.crossings[1:]:
        text += f" It is also 1 at {listed([digits(x) for x in found.crossings[1:6]])}."
    if found.reversed_flow:
        text += f" The flow {quote(found.reversed_flow)} is negative there, so that value cannot be reached."
    return text


def sensitivity_section(analysis: ModelAnalysis) -> Iterator[Block]:
    if (found := analysis.sensitivity) is None:
        return
    yield Heading("Global sensitivity")
    unit = analysis.model.time_unit
    yield (
        f"Each parameter is drawn evenly from its range. The peak is that of {' + '.join(carriers(analysis.model))}, "
        f"and the total counts new infections of people, both up to {unit.moment(found.days / unit.days)}."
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


def posterior_sections(analysis: PosteriorAnalysis) -> Iterator[Block]:
    yield Heading("Reproduction numbers")
    if analysis.rc is None:
        yield f"There is no R0 or Rc: {analysis.obstacle}."
        return
    source = f"{analysis.draws:,} posterior draws" if analysis.draws > 1 else "the least-squares estimate alone"
    yield f"From {source}."
    yield from basis_blocks(analysis.typical)
    yield _interval_table("", {"R0": analysis.r0, "Rc": analysis.rc}, analysis.draws)
    if analysis.draws > 1:
        yield f"Rc is above 1 in {analysis.chance_above_1:.1%} of the draws."
    yield from outbreak_opening(analysis.typical, analysis.why_no_major_outbreak)
    if analysis.major_outbreak and not analysis.why_no_major_outbreak:
        chances = {f"one case in {x}": chance for x, chance in list(analysis.major_outbreak.items())[:MOST_CHANCES]}
        if analysis.major_outbreak_from_initial:
            chances["all the first cases"] = analysis.major_outbreak_from_initial
        yield _interval_table("from", chances, analysis.draws)
    if analysis.diseases:
        yield Heading("Each disease")
        yield f"{SEVERAL} Invasion numbers are at the parameters' medians."
    for one in analysis.diseases:
        label = one.disease.name
        yield _interval_table("", {f"R0[{label}]": one.r0, f"Rc[{label}]": one.rc}, analysis.draws)
        yield invasion_text(one.disease, one.invasion)
        if one.invasion.number is not None:
            yield f"Its invasion number is {digits(one.invasion.number, 4)}."
    yield Heading("Elasticities of Rc")
    yield _ELASTICITY
    if analysis.subset < analysis.draws:
        yield f"Elasticities and thresholds use {analysis.subset:,} of the draws."
    yield _interval_table("parameter", _largest_first(analysis.elasticities or {}), analysis.draws)
    for one in analysis.diseases:
        if one.elasticities:
            yield _interval_table(f"of Rc[{one.disease.name}]", _largest_first(one.elasticities), analysis.draws)
    if analysis.thresholds:
        yield Heading("Thresholds")
        yield "The value at which Rc = 1, over the draws that have one."
        yield _interval_table("parameter", analysis.thresholds, analysis.draws)


def _largest_first(slopes: dict[str, Interval | None]) -> dict[str, Interval | None]:
    sizes = {label: round(abs(slope.median), 8) if slope else 0.0 for label, slope in slopes.items()}
    return {label: slopes[label] for label in sorted(slopes, key=lambda label: -sizes[label])}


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
