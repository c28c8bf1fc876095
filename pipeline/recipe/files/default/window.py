"""Which of a series' periods the default recipe fits, and whether they take in the outbreak's start."""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.cautions import Caution
from pipeline.history.steps import WEEK
from pipeline.option_names import option
from pipeline.recipe.files.default.pace import Pace
from pipeline.series.series import Series, date_ending

FEWEST_PERIODS = 8
# An outbreak starts within the data if its first week has no more cases than this, and counts then grow.
FIRST_WEEK_CASES = 100
# It is still young if the data begin at no more than this many cases a day, with no more than two weeks' worth before
# them, and counts then rise by at least this factor.
YOUNG_DAILY_CASES = 100
YOUNG_EARLIER_CASES = 14 * YOUNG_DAILY_CASES
CLEAR_RISE = 2
# A gap is longer than this many reports, so that one or two empty months do not make one.
GAP_PERIODS = 2.5
# Fewer cases than this between two gaps are sporadic, and no outbreak.
OUTBREAK_CASES = 5
# Chance alone moves a count below this by over a quarter, which hides any likely growth.
FEW_CASES = 15
# Added to each of two counts before their ratio is taken, so that small ones give a modest growth rate.
PSEUDO_CASES = 2


@dataclass(frozen=True, eq=False)
class Window:
    series: Series
    # Whether the outbreak starts within it, so that it has an R0.
    from_start: bool
    cautions: tuple[Caution, ...]


@dataclass(frozen=True)
class _Gap:
    """Between the positions of two periods with cases."""

    before: int
    after: int
    days: float


def choose_window(whole: Series, pace: Pace, *, chosen: bool) -> Window:
    """The recent periods of the present outbreak; or all, if the user has `chosen` a start."""
    first = 0 if chosen else _first_recent(whole, pace)
    cautions = []
    gap = _last_gap(whole, pace, first)
    if gap is not None and chosen:
        cautions.append(_across_gap(whole, gap))
    elif gap is not None:
        # Sporadic cases need the zeros before them, or they would look like the usual level.
        is_outbreak = whole.value[gap.after :].sum() >= OUTBREAK_CASES
        first = gap.after if is_outbreak else max(first, _first_unbroken(whole, gap, pace))
        cautions.append(_left_out(whole, gap, first))
    onset = int((whole.total > 0).argmax())
    from_start = False
    if onset >= first and gap is None:
        outbreak = whole.since(onset)
        from_start = _starts_small(outbreak)
        if not from_start and _is_young(outbreak, pace):
            from_start = True
            cautions.append(_under_way(outbreak))
    series = whole.since(onset if from_start and not chosen else first)
    return Window(series, from_start, (*cautions, *_too_little(series, pace)))


def one_chain(window: Window, pace: Pace) -> Window:
    """From the first case after the last long gap. A stochastic model that imports no case cannot cross one."""
    series = window.series
    cases = np.flatnonzero(series.value > 0)
    if not cases.size:
        return window
    quiet = series.begin[cases[1:]] - series.end[cases[:-1]]
    for i in np.flatnonzero(quiet >= _shortest_gap(series, pace))[-1:]:
        gap = _Gap(int(cases[i]), int(cases[i + 1]), float(quiet[i]))
        return Window(series.since(gap.after), False, (*window.cautions, _left_out(series, gap, gap.after)))
    return replace(window, series=series.since(int(cases[0])))


def opening(series: Series, pace: Pace) -> tuple[float, float]:
    """Rough values for the daily cases as the series begins, and for their growth rate, from its first two steps."""
    since, days = series.end - series.begin[0], series.end - series.begin
    first = since <= max(pace.step_days, since[0])
    # No case at all counts as half of one.
    daily = max(series.value[first].sum(), 0.5) / days[first].sum()
    if first.all():
        return daily, 0.0
    second = ~first & (since <= max(2 * pace.step_days, since[~first][0]))
    rates = [(series.value[part].sum() + PSEUDO_CASES) / days[part].sum() for part in (first, second)]
    middles = [np.average((since - days / 2)[part], weights=days[part]) for part in (first, second)]
    growth = float(np.log(rates[1] / rates[0]) / (middles[1] - middles[0]))
    return float(daily * np.exp(-growth * middles[0])), growth


def _first_recent(series: Series, pace: Pace) -> int:
    recent = int(np.searchsorted(series.begin, series.last - pace.window_days))
    return max(0, min(recent, series.value.size - FEWEST_PERIODS))


def _shortest_gap(series: Series, pace: Pace) -> float:
    return max(pace.gap_days, GAP_PERIODS * series.period)


def _last_gap(series: Series, pace: Pace, first: int) -> _Gap | None:
    """The latest long stretch of zeros or missing rows that parts two outbreaks and ends at or after `first`."""
    shortest, days = _shortest_gap(series, pace), series.end - series.begin
    # Running totals turn missing rows into one long period. With under one case for each usual period, it is a gap.
    stretched = (days >= shortest) & (series.value < days / series.period)
    cases = np.flatnonzero((series.value > 0) & ~stretched)
    quiet = series.begin[cases[1:]] - series.end[cases[:-1]]
    for i in np.flatnonzero(quiet >= shortest)[::-1]:
        gap = _Gap(int(cases[i]), int(cases[i + 1]), float(quiet[i]))
        if gap.after <= first:
            break
        sides = series.value[first : gap.before + 1].sum(), series.value[gap.after :].sum()
        if max(sides) >= OUTBREAK_CASES or _first_unbroken(series, gap, pace) > max(first, gap.before + 1):
            return gap
    return None


def _first_unbroken(series: Series, gap: _Gap, pace: Pace) -> int:
    """The first position within the gap from which reports run on to its end without a long break."""
    positions = np.arange(gap.before + 1, gap.after + 1)
    breaks = series.end[positions] - series.end[positions - 1] >= _shortest_gap(series, pace)
    return int(positions[breaks].max(initial=positions[0]))


def _starts_small(outbreak: Series) -> bool:
    days = outbreak.end - outbreak.begin
    week = outbreak.end <= max(outbreak.begin[0] + WEEK, outbreak.end[0])
    cases = outbreak.total[week][-1]
    grows = week.all() or outbreak.value[~week].sum() / days[~week].sum() > cases / days[week].sum()
    return bool(0 < cases <= FIRST_WEEK_CASES and grows)


def _is_young(outbreak: Series, pace: Pace) -> bool:
    """Whether counts that are already under way begin low and then clearly rise."""
    steps = np.ceil((outbreak.end - outbreak.begin[0]) / pace.step_days)
    _, step = np.unique(steps, return_inverse=True)
    days = np.bincount(step, outbreak.end - outbreak.begin)
    # A last step of a day or two would let chance pass for a rise.
    daily = np.bincount(step, outbreak.value) / np.maximum(days, days[0])
    earlier = outbreak.total[0] - outbreak.value[0]
    is_low = opening(outbreak, pace)[0] <= YOUNG_DAILY_CASES and earlier <= YOUNG_EARLIER_CASES
    rises = daily.size > 1 and daily[1:3].max() > daily[0] > 0 and daily.max() >= CLEAR_RISE * daily[0]
    return bool(is_low and rises)


def _day(series: Series, moment: float) -> str:
    """The day that ends at this moment."""
    return str(date_ending(moment)) if series.dated else f"day {moment:g}"


def _gap_text(series: Series, gap: _Gap) -> str:
    return f"{gap.days:,.0f} days with no case or no report follow {_day(series, series.end[gap.before])}"


def _left_out(series: Series, gap: _Gap, first: int) -> Caution:
    text = (
        f"{_gap_text(series, gap)}, so what came before is taken to be another outbreak. The "
        f"{series.value[:first].sum():,.0f} cases before {_day(series, series.begin[first] + 1)} are left out of the "
        f"fit. To fit them instead, pass {option('end')}."
    )
    return Caution("earlier_outbreak", "note", text)


def _across_gap(series: Series, gap: _Gap) -> Caution:
    text = (
        f"{_gap_text(series, gap)}. The span that you chose joins the cases on either side by one chain of infection. "
        f"For the present outbreak alone, leave out {option('start')}."
    )
    return Caution("across_gap", "warning", text)


def _under_way(outbreak: Series) -> Caution:
    text = (
        f"Cases were already under way on {_day(outbreak, outbreak.begin[0] + 1)}, where the data begin. R0 is the "
        "reproduction number then: it is the basic one only if nobody was yet immune and nothing held the spread back."
    )
    return Caution("under_way", "warning", text)


def _too_little(series: Series, pace: Pace) -> list[Caution]:
    """With no case at all, the caution `no_recent_cases` says the same."""
    cases, days = series.value.sum(), series.end[-1] - series.begin[0]
    if cases == 0 or (cases >= FEW_CASES and days >= pace.generation_days):
        return []
    text = (
        f"The fit has only {cases:,.0f} cases over {days:,.0f} days, where a generation takes "
        f"{pace.generation_days:,.0f}. That says little about growth, so Rt is mostly the prior's."
    )
    return [Caution("few_cases", "warning", text)]
