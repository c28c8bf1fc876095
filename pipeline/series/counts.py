"""One request to one `Series`: gather, find the periods, tell totals from new counts, clean."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pipeline.arrays import Floats
from pipeline.errors import InputError, quote
from pipeline.series import words as w
from pipeline.series.accumulation import TOO_SHORT, Verdict, disagreement, judge
from pipeline.series.cleaning import clean_counts, clean_levels
from pipeline.series.columns import twins
from pipeline.series.notes import Notes, figure
from pipeline.series.options import way_out
from pipeline.series.periods import Periods, find_periods
from pipeline.series.reports import gather
from pipeline.series.request import Request
from pipeline.series.series import Series


def column_name(request: Request, column: int | None) -> str:
    measure = request.selection.measure
    if column is None:
        return measure or "value"
    header = request.table.headers[column]
    return measure if measure and w.words(header) <= w.COUNT else header


def telling_name(request: Request, column: int | None) -> str:
    """The column's name, unless it is only a place's: "New Ireland" says nothing of new counts."""
    name = column_name(request, column)
    return "" if name == request.selection.location and not w.is_total(name) else name


def reported(request: Request, column: int | None, notes: Notes) -> tuple[Periods, float]:
    """A column's periods, blanks and all, up to the end asked for; and the series' last moment."""
    table = request.table
    reports = gather(request, column, notes)
    periods = find_periods(table.name, reports.moments, reports.value, _time_header(request), request.options, notes)
    last = request.until if reports.cut else min(request.until, float(periods.end[-1]))
    periods = periods.take(periods.end <= request.until)
    if np.isnan(periods.value).all():
        span = "" if request.options.end is None else f" up to {request.options.end}"
        location = request.selection.location
        place = f" for {quote(location)}" if location not in (None, column_name(request, column)) else ""
        raise InputError(
            f"{table.name}: {quote(column_name(request, column))} has no numbers{place}{span}. Choose another "
            "column or span; if the cells hold formulas, open the file and save it again."
        )
    return periods, last


def _time_header(request: Request) -> str:
    return request.table.headers[request.layout.times[0]] if request.layout.clock == "column" else ""


def build_series(request: Request, column: int | None, notes: Notes, elsewhere: Callable[[], Verdict]) -> Series:
    """`elsewhere` judges the rest of the file, for when these values do not tell their kind."""
    options, name = request.options, column_name(request, column)
    reports, last = reported(request, column, notes)
    _refuse_unnamed_part(request, column, reports)
    cumulative = False
    if request.level:
        periods = clean_levels(reports, notes)
        total = np.full(len(periods), np.nan)
    else:
        others = _twin_values(request, column, reports)
        cumulative = _is_cumulative(request, column, reports, others, notes, elsewhere)
        earlier = _compare(name, reports, others, cumulative, notes)
        said = w.words(_time_header(request))
        starts = options.date_starts or (options.date_starts is None and bool(said & w.STARTS))
        stretch = options.period is None and request.timeline.begin is None and not starts
        periods, total = clean_counts(reports, options, notes, cumulative=cumulative, stretch=stretch)
        total = total + earlier
        _check_rolling(request, name, periods, cumulative, notes)
    kept = periods.begin >= notes.since if notes.dated else periods.end > notes.since
    notes.about("A period that begins before the start was left out", periods.begin[~kept], periods.end[~kept])
    if not kept.any():
        raise InputError(
            f"{request.table.name}: no period of {quote(name)} is left. The file covers "
            f"{notes.span(reports.begin[0], reports.end[-1])}; check the start and the end. "
            + " ".join(notes.sentences)
        )
    periods = periods.take(kept)
    return Series(
        name,
        periods.begin,
        periods.end,
        periods.value,
        total[kept],
        notes.dated,
        last,
        request.selection.location,
        tuple(notes.sentences),
        cumulative=cumulative,
    )


def _check_rolling(request: Request, name: str, periods: Periods, cumulative: bool, notes: Notes) -> None:
    """A week's cases on every day are a rolling sum, in which each case stands seven times."""
    if cumulative or len(periods) < 3 or np.median(periods.length) != 1 or not w.words(name) & w.LONGER:
        return
    doubt = f"{quote(name)} has a value for every day, so it may be a rolling sum"
    if request.options.column is None:
        raise InputError(f"{request.table.name}: {doubt}. Name the column of daily counts with {way_out('column')}.")
    notes.say(f"{doubt}. It was read as each day's own count.")


def _refuse_unnamed_part(request: Request, column: int | None, own: Periods) -> None:
    """A row that names no province may hold the cases of unknown province, and not the whole country's."""
    parts = request.selection.parts
    if parts is None or request.level:
        return
    layout = request.layout
    selection = replace(request.selection, rows=parts, summed=(*request.selection.summed, *layout.places))
    options = request.options.model_copy(update={"missing_is_zero": True})
    try:
        value = gather(replace(request, selection=selection, options=options), column, Notes(True)).value
    except InputError:
        # The parts are not being read, so their faults are no reason to stop.
        return
    if np.nansum(own.value) < np.nansum(value) / 2:
        raise InputError(
            f"{request.table.name}: the rows of {quote(selection.location)} that name no part of it hold "
            "less than half as much as its parts. Add them all up with --where COLUMN=*, or read those rows "
            "alone with --where COLUMN= (in a recipe, the table where)."
        )


def _twin_values(request: Request, column: int | None, reports: Periods) -> dict[str, Floats]:
    found = {}
    for twin in [] if column is None else twins(request.table, request.layout, column):
        try:
            found[request.table.headers[twin]] = gather(request, twin, Notes(False)).value[: len(reports)]
        except InputError:
            # A fault in a column that is not being read is no reason to stop.
            continue
    return found


def _is_cumulative(
    request: Request,
    column: int | None,
    reports: Periods,
    others: dict[str, Floats],
    notes: Notes,
    elsewhere: Callable[[], Verdict],
) -> bool:
    if request.options.cumulative is not None:
        return request.options.cumulative
    name = column_name(request, column)
    verdict = judge(reports.value, telling_name(request, column))
    for other, values in others.items():
        if verdict.cumulative is not False and disagreement(replace(reports, value=values), reports.value)[1] > 0.6:
            verdict = verdict if verdict.cumulative else Verdict(True, f"is the sum of {quote(other)}")
        elif verdict != Verdict(False) and disagreement(reports, values)[1] > 0.6:
            verdict = Verdict(False)
    if (verdict.cumulative is None or verdict == TOO_SHORT) and (wider := elsewhere()).cumulative is not None:
        verdict = wider
    if verdict.cumulative is None:
        raise InputError(f"{request.table.name}: {quote(name)} {verdict.reason}. Pass {way_out('cumulative')}.")
    if verdict.reason:
        notes.say(
            f"{quote(name)} {verdict.reason}, so it was read as "
            f"{'running totals' if verdict.cumulative else 'new counts'}. "
            f"If not, pass {way_out('cumulative', not verdict.cumulative)}."
        )
    return verdict.cumulative


def _compare(name: str, reports: Periods, others: dict[str, Floats], cumulative: bool, notes: Notes) -> float:
    """Say where new counts and their totals disagree; return the cases that came before the new counts."""
    compared = {
        other: disagreement(replace(reports, value=values), reports.value)
        if cumulative
        else disagreement(reports, values)
        for other, values in others.items()
    }
    if not compared:
        return 0.0
    other = max(compared, key=lambda header: compared[header][1])
    off, agreement = compared[other]
    if agreement < 0.2 and not w.words(other) & (w.NEW if cumulative else w.CUMULATIVE):
        return 0.0
    new, totals = (other, name) if cumulative else (name, other)
    rows = np.flatnonzero((off != 0) & (reports.end > notes.since))
    # One wrong count puts every later total out, so many rows are named by their stretches.
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > (1 if len(rows) > 8 else 0)) + 1) if len(rows) else []
    notes.about(
        f"{quote(totals)} is not the sum of {quote(new)} in {len(rows):,} row{'s' * (len(rows) > 1)}",
        reports.end[[run[0] for run in runs]] - 1,
        reports.end[[run[-1] for run in runs]],
        f"Only {quote(name)} was read.",
    )
    first = int(np.argmax(np.isfinite(reports.value)))
    earlier = others[other][first] - reports.value[first]
    if cumulative or agreement < 0.5 or not earlier > 0:
        return 0.0
    notes.say(f"The running total includes {figure(earlier)} from before the first count, as {quote(other)} does.")
    return float(earlier)
