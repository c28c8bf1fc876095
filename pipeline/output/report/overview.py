"""What many places have together: combined tables, and a page that ranks them by the chance of growth."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from pipeline.cautions import Caution, Qualified, is_trusted, warning_texts
from pipeline.forecasting.headline import DAYS_AHEAD, Headline, headlines, rows_of, today, trend
from pipeline.output.folder.manifest import FORECAST, read_listed, read_manifest
from pipeline.output.folder.stored_cautions import read_cautions
from pipeline.output.folder.swap import Content
from pipeline.output.folder.tables import csv_bytes, guard, read_csv
from pipeline.output.report.page import render
from pipeline.output.report.report import REPORT
from pipeline.output.text import day_text, format_number, headcount, over_now, percent, span
from pipeline.output.topics import about, verdict
from pipeline.parallel.work import Failure

COMBINED = ("forecast.csv", "quantiles.csv")
FILES = (*COMBINED, "overview.csv", "overview.html")
CHANCE, OVER = "probability_rt_above_1", "probability_over"
_BANDS = ("mean", "lower_95", "median", "upper_95")
COLUMNS = ["location", "status", "date", CHANCE, *(f"rt_{band}" for band in _BANDS), "target", "last_week"]
COLUMNS += ["days_ahead", *(f"ahead_{band}" for band in _BANDS), "folder", "problem", "trusted"]
# The size of the small chart beside each place, and the past weeks that it shows.
WIDTH, HEIGHT, PAST = 120, 32, 8


@dataclass(frozen=True)
class Entry:
    """A place, the name of its folder, and where its results now are."""

    location: str
    folder: str
    source: Path | Failure

    @property
    def fitted(self) -> bool:
        return isinstance(self.source, Path)


@dataclass(frozen=True, eq=False)
class Overview(Qualified):
    """`table` is overview.csv, and `rows` has the same places as text to show."""

    table: pd.DataFrame
    rows: list[dict[str, Any]]
    notes: tuple[Caution, ...]

    @property
    def cautions(self) -> tuple[Caution, ...]:  # type: ignore[override]
        """The notes, and then one for each place that failed or is untrusted."""
        kinds = {True: "fit_failed", False: "place_untrusted"}
        doubted = sorted((row for row in self.rows if not row["trusted"]), key=lambda row: row["status"] != "failed")
        places = [
            Caution(kinds[row["status"] == "failed"], "untrusted", f"{row['location']}: {row['problem']}")
            for row in doubted
        ]
        return (*self.notes, *places)


def overview_files(
    entries: Sequence[Entry], facts: Mapping[str, Any], room: Path
) -> tuple[Overview, dict[str, Content]]:
    """The combined tables are written into `room` place by place, and never held whole."""
    for name in COMBINED:
        (room / name).unlink(missing_ok=True)
    # A stored overview lists its places' objections too, and those are worked out afresh.
    notes = [caution for caution in read_cautions({"warnings": [], **facts}) if caution.severity != "untrusted"]
    found = sorted((_read(entry, room, notes) for entry in entries), key=lambda pair: _rank(pair[0]))
    has_over = any(OVER in numbers for numbers, _ in found)
    table = pd.DataFrame([numbers for numbers, _ in found], columns=[*COLUMNS, *[OVER] * has_over])
    overview = Overview(table, [text for _, text in found], tuple(notes))
    trends = table[CHANCE][table["trusted"]].dropna().map(trend)
    if has_over:
        trends = trends.astype(object).mask(table[OVER] > 0.5, "probably over")
    page = render(
        "overview.html",
        title=f"{facts['name'][:1].upper()}{facts['name'][1:]}: growth and forecast by place",
        version=facts["versions"]["epifit"],
        notes=[caution.text for caution in notes],
        rows=[row for row in overview.rows if row["status"] != "failed"],
        failed=[row for row in overview.rows if row["status"] == "failed"],
        has_over=has_over,
        trends=trends.value_counts(sort=False).to_dict(),
        size=(WIDTH, HEIGHT),
    )
    combined = {name: room / name for name in COMBINED if (room / name).exists()}
    return overview, {**combined, "overview.csv": csv_bytes(table), "overview.html": page}


def _rank(numbers: Mapping[str, Any]) -> tuple[float, ...]:
    """Rt breaks ties, as between places where every draw grows."""
    keys = np.nan_to_num([numbers.get(CHANCE, np.nan), numbers.get("rt_mean", np.nan)], nan=-1)
    return numbers["status"] == "failed", *-keys


def _read(entry: Entry, room: Path, shared: Sequence[Caution]) -> tuple[dict[str, Any], dict[str, Any]]:
    """A place's row, as numbers and as text. The `shared` cautions are said once for all places."""
    if isinstance(source := entry.source, Failure):
        failed = {"location": entry.location, "status": "failed", "problem": source.cause, "trusted": False}
        return failed, failed
    run, ahead = read_manifest(source), read_manifest(source, FORECAST)
    wanted = (*COMBINED, "growth.csv", "extinction.csv")
    stored = {name: read_listed(source, ahead, name) for name in wanted if name in ahead["files"]}
    for name in stored.keys() & COMBINED:
        _append(room / name, stored[name], entry.location)
    table = read_csv(stored["forecast.csv"])
    headline, now = (
        headlines(table)[0],
        today(table, read_csv(stored["growth.csv"]) if "growth.csv" in stored else None),
    )
    weeks = rows_of(table, f"weekly_{headline.stream}")
    past = weeks["observed"][weeks["period"] == "fit"]
    if len(final := rows_of(table, f"weekly_nowcast_{headline.stream}")):
        # The counts so far would show a fall that is not there.
        nowcast = final["median"].fillna(final["mean"]).round().set_axis(final["date"])
        weeks = weeks.assign(observed=weeks["date"].map(nowcast))
        past = weeks["observed"][weeks["period"] == "fit"]
    own = rows_of(table, headline.stream)
    cautions = (*read_cautions(run), *read_cautions(ahead))
    numbers = {
        "location": entry.location,
        "status": "converged" if run["converged"] else "not converged",
        "date": own["date"][own["period"] == "fit"].iloc[-1] if now is None else now["date"],
        "target": headline.stream,
        "last_week": past.iloc[-1] if len(past) else np.nan,
        "days_ahead": headline.days,
        **{f"ahead_{band}": headline.ahead[band] for band in _BANDS},
        **({} if now is None else {CHANCE: now[CHANCE]} | {f"rt_{band}": now[band] for band in _BANDS}),
        "folder": entry.folder,
        "problem": _problem(cautions, shared),
        "trusted": is_trusted(cautions),
    }
    text = {
        **{key: numbers[key] for key in ("location", "status", "target", "problem", "trusted")},
        "link": f"./{quote(entry.folder)}/{REPORT}" if REPORT in ahead["files"] else "",
        "date": day_text(numbers["date"], short=True),
        "share": None if now is None or pd.isna(now[CHANCE]) else round(100 * now[CHANCE]),
        "chance": "" if now is None or pd.isna(now[CHANCE]) else percent(now[CHANCE]),
        "rt": ("", "") if now is None else _cells(now),
        "last_week": format_number(numbers["last_week"]),
        "ahead": _cells(headcount(headline.ahead) if headline.counted else headline.ahead),
        "span": _span(headline),
        "heading": f"next {headline.span}" if headline.counted and headline.span else "ahead",
        "chart": _chart(weeks if len(weeks) else own),
    }
    if "extinction.csv" in stored:
        numbers[OVER] = over_now(read_csv(stored["extinction.csv"]))["probability"]
        text["over"] = percent(numbers[OVER])
    return numbers, text


def _problem(cautions: Sequence[Caution], shared: Sequence[Caution]) -> str:
    """Why the place is untrusted; or else the first warning on its Rt or its forecast."""
    own = [caution for caution in cautions if caution not in shared]
    beside = warning_texts([*about("Rt", own), *about("forecast", own)])
    return verdict(cautions) or next(iter(beside), "")


def _span(headline: Headline) -> str:
    """Said only where the number is not the usual total over four weeks."""
    if not headline.counted:
        return f"in {headline.days:g} days"
    if headline.days == DAYS_AHEAD:
        return ""
    return f"over a {headline.span}" if headline.span else f"over {headline.days:g} days"


def _cells(row: pd.Series) -> tuple[str, str]:
    return (format_number(row["mean"]), "") if pd.isna(row["median"]) else (format_number(row["median"]), span(row))


def _append(path: Path, content: bytes, location: str) -> None:
    """Cell by cell as text, so that every number stays as the place's own file has it."""
    header, *rows = csv.reader(io.StringIO(content.decode(), newline=""))
    if "location" not in header:
        header, rows = ["location", *header], [[str(guard(location)), *row] for row in rows]
    with path.open("a", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows if file.tell() else [header, *rows])


# A small chart follows the forecast up to this multiple of the reports, which would otherwise lie flat.
CHART_REACH, FEWEST_CASES = 4, 4


def _chart(rows: pd.DataFrame) -> dict[str, str]:
    """The points of three SVG shapes: the reports, the forecast's median and its 50% interval."""
    fitted = int((rows["period"] == "fit").sum())
    rows = rows.iloc[max(fitted - PAST, 0) : fitted + PAST // 2]
    future = (rows["period"] == "forecast").to_numpy()
    observed, low, high = (rows[column].to_numpy(float) for column in ("observed", "lower_50", "upper_50"))
    middle = rows["median"].fillna(rows["mean"]).to_numpy(float)
    reach = np.nanmax([1e-9, *observed, *high[future], *middle[future]])
    largest = np.nanmax([0, *observed])
    # Shares of a population lie below 1. Counts get room for a few cases, even where none was reported.
    top = min(reach, CHART_REACH * (largest if 0 < largest < 1 else max(largest, FEWEST_CASES)))
    across = np.linspace(1, WIDTH - 1, len(rows))

    def points(values: Any, kept: Any) -> list[str]:
        up = (HEIGHT - 1) - (HEIGHT - 2) * values.clip(0, 2 * top) / top
        return [f"{x:.0f},{y:.1f}" for x, y in zip(across[kept], up[kept], strict=True) if np.isfinite(y)]

    band = points(low, future) + points(high, future)[::-1]
    shapes = {"past": points(observed, ~future), "median": points(middle, future), "band": band}
    cut = f"cut; reaches {format_number(reach)}" if reach > top else ""
    return {name: " ".join(shape) for name, shape in shapes.items()} | {"cut": cut}
