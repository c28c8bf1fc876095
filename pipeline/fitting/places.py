"""Which places to fit, and the population of each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.errors import InputError, quote, suggest
from pipeline.fitting.lookup import Template
from pipeline.fitting.source import RecipeFile
from pipeline.series.numbers import read_numbers
from pipeline.series.options import ReadOptions
from pipeline.series.places import place_key
from pipeline.series.source import texts
from pipeline.series.table import Table, parse_table
from pipeline.series.words import matching

MAX_PLACES = 20_000
MOST_LISTED = 20


@dataclass(frozen=True)
class Place:
    """`population` is None for a recipe that needs none. `notes` say how the populations file was read."""

    name: str
    population: float | None
    notes: tuple[str, ...] = ()


def choose_places(
    template: Template, location: str | None, populations: Path | None, population: float | None
) -> list[Place] | None:
    """The places that `location` names: "all", or several between commas. None means the ordinary single fit.

    With a populations file there is always a list, if only of one.
    """
    if populations is not None and population is not None:
        raise InputError("--population and --populations cannot go together. Give one of them.")
    location = location_asked(template, location)
    names = _names(template, location)
    if names is None and populations is None:
        return None
    if names is None:
        if (name := next(iter(template.series(location).values())).location) is None:
            raise InputError(f"The data name no location to look up in {populations}. Pass --population N instead.")
        names = [name]
    if len(names) > MAX_PLACES:
        raise InputError(f"{len(names):,} locations are more than the {MAX_PLACES:,} of one run. Choose with --where.")
    if isinstance(template, RecipeFile) and not template.has_population:
        if populations is not None or population is not None:
            template.require_population()
        return [Place(name, None) for name in names]
    if populations is None:
        raise InputError(
            f"--location {quote(location)} needs each place's own population. "
            "Pass --populations FILE, with the columns location and population."
        )
    return _look_up(names, populations, template.reading)


def location_asked(template: Template, location: str | None) -> str | None:
    """The option, or else what the recipe's [data] table says."""
    return template.table.data.location if location is None and isinstance(template, RecipeFile) else location


def means_all(location: str | None) -> bool:
    return location is not None and location.strip().casefold() == "all"


def _names(template: Template, location: str | None) -> list[str] | None:
    if location is None or not (means_all(location) or "," in location):
        return None
    known = template.locations()
    if means_all(location):
        if not known:
            raise InputError("--location all: the data have no column of locations, nor one for each. Leave it out.")
        return known
    by_key = {place_key(name): name for name in known}
    if place_key(location) in by_key:
        return None
    parts, names = [part for part in location.split(",") if part.strip()], []
    while parts:
        # A name such as "Korea, South" holds a comma itself.
        count = next((n for n in (3, 2) if place_key(",".join(parts[:n])) in by_key), 1)
        asked, parts = ",".join(parts[:count]).strip(), parts[count:]
        # The reader knows codes too, and otherwise suggests the nearest name.
        names.append(by_key.get(place_key(asked)) or next(iter(template.series(asked).values())).location or asked)
    return list(dict.fromkeys(names)) or None


def _look_up(names: Sequence[str], path: Path, reading: Mapping[str, Any]) -> list[Place]:
    table = _open(path, reading)
    columns = [table.column("location"), table.column("population")]
    cells = table.cells(np.arange(len(table)), columns)
    rows: dict[str, list[int]] = {}
    for row, (name, _) in enumerate(cells):
        rows.setdefault(place_key(name), []).append(row)
    if missing := [name for name in names if place_key(name) not in rows]:
        taken = set(map(place_key, names))
        spare = [name for name, _ in cells if name and place_key(name) not in taken]
        lines = [f"{quote(name)}. {suggest(name, spare, 5) if spare else ''}".strip() for name in missing[:MOST_LISTED]]
        lines += [f"{len(missing) - MOST_LISTED:,} more locations."] * (len(missing) > MOST_LISTED)
        raise InputError(
            "\n".join(f"{table.name} has no population for {line}" for line in lines)
            + "\nAdd each, spelled as in the case file, or list the locations that you want with --location A,B."
        )
    used = [row for name in names for row in rows[place_key(name)]]
    values, note = read_numbers(
        [cells[row][1] for row in used],
        lambda i: table.at(used[i]),
        decimal=reading.get("decimal"),
        usual="," if table.delimiter == ";" else ".",
        level=False,
    )
    sizes = dict(zip(used, values.tolist(), strict=True))
    for row, size in sizes.items():
        (name, cell), first = cells[row], rows[place_key(cells[row][0])][0]
        if not size >= 1:
            raise InputError(f"{table.at(row)}: {quote(cell)} is no population for {quote(name)}. Give its people.")
        if size != sizes[first]:
            raise InputError(
                f"{table.at(row)}: {quote(name)} has another population in row {first + table.first_row}. Keep one."
            )
    notes = tuple(f"{table.name}: {said}" for said in (*table.notes, note) if said)
    return [Place(name, sizes[rows[place_key(name)][0]], notes) for name in names]


def _open(path: Path, reading: Mapping[str, Any]) -> Table:
    try:
        sheets = texts(path, ReadOptions())
    except InputError:
        # The case file's encoding may be this one's too.
        sheets = texts(path, ReadOptions(encoding=reading.get("encoding")))
    if len(sheets) == 1:
        try:
            return parse_table(sheets[0])
        except InputError as fault:
            # The reader words this fault for a file of cases.
            if "dates" not in str(fault):
                raise
            raise InputError(
                f"{path} has no populations near its top. It needs the columns location and population, with numbers."
            ) from None
    tables = []
    for sheet in sheets:
        try:
            table = parse_table(sheet)
        except InputError:
            continue
        if matching("location", table.headers) and matching("population", table.headers):
            tables.append(table)
    if len(tables) != 1:
        raise InputError(f"{path} has {len(tables)} sheets with the columns location and population. It needs one.")
    return tables[0]
