"""Find a recipe, open the files that it names, and make a `Recipe` for any place and date."""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

from pipeline.cautions import Caution
from pipeline.errors import InputError, quote
from pipeline.model.file import find_model
from pipeline.model.model import Model
from pipeline.model.time_unit import TimeUnit
from pipeline.option_names import option
from pipeline.recipe.files.assemble import assemble
from pipeline.recipe.files.groups.streams import streams_by_group
from pipeline.recipe.files.history import learn_history
from pipeline.recipe.files.locate import no_recipe, recipe_name, recipe_path
from pipeline.recipe.files.plans.read import with_plans
from pipeline.recipe.origin import Origin, read_at, read_whole
from pipeline.recipe.recipe import Recipe
from pipeline.recipe.schema import RecipeTable, SourceTable
from pipeline.series.advice import recipe_keys
from pipeline.series.options import ReadOptions
from pipeline.series.read import CaseFile, open_cases, opening_key
from pipeline.series.series import Series, date_ending
from pipeline.series.stored import CleanFile
from pipeline.tomlfile import key_path, parse_toml, read_text, validate


@dataclass(frozen=True, eq=False)
class RecipeFile:
    """A recipe before its data are read. `reading` overrides its [data] table."""

    name: str
    path: Path
    document: Mapping[str, Any]
    reading: Mapping[str, Any] = field(default_factory=dict)
    _files: dict[tuple[Any, ...], CaseFile | CleanFile] = field(default_factory=dict)

    @classmethod
    def open(cls, name: str | Path, reading: Mapping[str, Any] | None = None) -> "RecipeFile":
        if (path := recipe_path(name)) is None:
            raise no_recipe(name)
        return cls(recipe_name(path), path, parse_toml(read_text(path), str(path)), reading or {})

    @cached_property
    def table(self) -> RecipeTable:
        """With a stream for each group, where one is observed `by` a stratum."""
        return validate(RecipeTable, self._by_group[0], str(self.path))

    @cached_property
    def _by_group(self) -> tuple[Mapping[str, Any], list[Caution]]:
        table, observe, cautions = self._as_written, {}, []
        for key, stream in table.observe.items():
            entry, where = self.document["observe"][key], key_path(str(self.path), "observe", key, "by")
            if stream.by is None:
                observe[key] = entry
                continue
            file, options = self._source(self._stream_settings(table, key), "observe", key)
            if isinstance(file, CleanFile):
                raise InputError(f"{where}: a stored series holds one group alone. Remove `clean = true`, or `by`.")
            streams, doubts = streams_by_group(key, entry, self.model, file, options, where)
            observe |= streams
            cautions += doubts
        return {**with_plans(self.document, self.path), "observe": observe}, cautions

    @cached_property
    def _as_written(self) -> RecipeTable:
        table = validate(RecipeTable, self.document, str(self.path))
        for key, stream in table.observe.items():
            if (stream.flow is None) == (stream.state is None):
                raise InputError(
                    f"{key_path(str(self.path), 'observe', key)}: needs either `flow` (people who moved in each "
                    "period) or `state` (a level). Give one of them."
                )
        return table

    @cached_property
    def model(self) -> Model:
        return find_model(self._as_written.model, self.path.parent, key_path(str(self.path), "model"))

    @property
    def time_unit(self) -> TimeUnit:
        return self.model.time_unit

    @property
    def has_population(self) -> bool:
        return "population" in {*self.table.parameters, *self.model.parameters}

    def require_population(self) -> None:
        if not self.has_population:
            raise InputError(f"{self.path}: has no parameter `population` to set. Add one, and use it under [initial].")

    def assumptions(self) -> list[Caution]:
        """A recipe states its own."""
        return []

    def locations(self) -> list[str]:
        """The places in the first stream's file."""
        file, options = self._stream_source(next(iter(self.table.observe)), {"location": None})
        return file.locations(options)

    def versions(self, location: str | None = None) -> list[date]:
        """Those of the first stream that has any."""
        sources = (self._stream_source(key, _given(location=location)) for key in self.table.observe)
        return next(filter(None, (file.versions(options) for file, options in sources)), [])

    def series(
        self, location: str | None = None, *, origin: Origin | None = None, zeros: bool = False
    ) -> dict[str, Series]:
        """By stream, as it was known at the origin. With `zeros`, every zero stands."""
        found = {}
        for key, stream in self.table.observe.items():
            file, options = self._stream_source(key, _given(location=location))
            own = self._origin_of(file, options, origin, location)
            found[key] = self._read(file, with_zeros(options, zeros), stream.state is not None, own, "observe", key)
        return found

    def recipe(
        self, location: str | None = None, population: float | None = None, *, origin: Origin | None = None
    ) -> Recipe:
        model, series = self.model, self.series(location, origin=origin)
        document = deepcopy(dict(self._by_group[0]))
        if population is not None:
            self.require_population()
            if not 0 < population < math.inf:
                raise InputError(
                    f"{option('population')} cannot be {quote(population)}. Give the number of people at risk."
                )
            document.setdefault("parameters", {})["population"] = population
        columns = {
            key: self._column(key, entry, location, origin)
            for key, entry in self.table.parameters.items()
            if isinstance(entry, dict)
        }
        trials = {
            key: self._trials(key, stream.trials, location, origin)
            for key, stream in self.table.observe.items()
            if stream.trials is not None and stream.state is not None
        }
        recipe = assemble(self.name, str(self.path), document, model, series, columns, trials)
        recipe = replace(recipe, own_cautions=(*recipe.own_cautions, *self._by_group[1]))
        asking = {key: entry.history for key, entry in self.table.drift.items() if entry.history is not None}
        for key, entry in asking.items():
            where = key_path(str(self.path), "drift", key, "history")
            if len(asking) > 1:
                raise InputError(f"{where}: only one drift can follow the history. Remove it from the others.")
            if entry.file is None and (given := sorted(entry.model_fields_set - {"others"})):
                raise InputError(f"{where}: keys such as `{given[0]}` need a `file`. Add one, or write history = true.")
            if (stream := recipe.counted_stream) is None:
                raise InputError(f"{where}: is learnt from counts, and no stream has a `flow`. Remove it.")
            recipe = learn_history(recipe, key, self.whole_series(stream.name, location, origin=origin), entry.others)
        return recipe

    def whole_series(self, stream: str, location: str | None = None, *, origin: Origin | None = None) -> Series:
        """It is read from the `history` of a drift, if that names a file of its own."""
        file, options = self._stream_source(stream, _given(location=location))
        keys: tuple[str, ...] = "observe", stream
        origin = self._origin_of(file, options, origin, location)
        for key, entry in self.table.drift.items():
            if entry.history is not None and entry.history.file is not None:
                keys = "drift", key, "history"
                file, options = self._beside(
                    entry.history.model_dump(exclude_unset=True, exclude={"others"}), location, *keys
                )
        with _naming(key_path(str(self.path), *keys)):
            return read_whole(file, options, origin)

    def _origin_of(
        self, file: CaseFile | CleanFile, options: ReadOptions, origin: Origin | None, location: str | None
    ) -> Origin | None:
        """A stream without versions stops where the one with them does, so that both forecast the same weeks."""
        if origin is None or not origin.is_version or file.versions(options):
            return origin
        for key, stream in self.table.observe.items():
            other, its_options = self._stream_source(key, _given(location=location))
            if other.versions(its_options):
                series = self._read(other, its_options, stream.state is not None, origin, "observe", key)
                assert isinstance(origin.day, date)
                return Origin(min(origin.day, date_ending(series.last))) if series.dated else Origin(series.last)
        return origin

    def _trials(self, key: str, column: str, location: str | None, origin: Origin | None) -> Series:
        """They are a column of the stream's own file; or beside a stored series, a file of their own."""
        source = {"file": column} if self.table.observe[key].clean else {"column": column}
        file, options = self._stream_source(key, _given(location=location) | source)
        return self._read(file, options, True, origin, "observe", key, "trials")

    def _column(self, key: str, entry: object, location: str | None, origin: Origin | None) -> Series:
        if isinstance(entry, dict) and "by" in entry:
            raise InputError(
                f"{key_path(str(self.path), 'parameters', key)}: `by` belongs in the model file. Here, give a list "
                f'of values, or one group at a time as "{key}[GROUP]".'
            )
        table = validate(SourceTable, entry, str(self.path), "parameters", key)
        settings = table.model_dump(exclude_unset=True)
        if table.file is None:
            shared = self.table.data.model_dump(exclude_unset=True, exclude={"start", "end", "column", "cumulative"})
            settings = shared | settings
        file, options = self._beside(settings, location, "parameters", key)
        return self._read(file, options, table.cumulative is None, origin, "parameters", key)

    def _beside(
        self, settings: dict[str, Any], location: str | None, *keys: str
    ) -> tuple[CaseFile | CleanFile, ReadOptions]:
        """A source that is no stream. It follows the streams' place, if its file has places."""
        file, options = self._source(settings, *keys)
        location = location or self.reading.get("location")
        wanted = location or options.location or self.table.data.location
        if wanted and (location or not options.location) and file.locations(options):
            options = options.model_copy(update={"location": wanted})
        return file, options

    def _stream_source(self, key: str, overrides: Mapping[str, Any]) -> tuple[CaseFile | CleanFile, ReadOptions]:
        settings = self._stream_settings(self.table, key)
        if self.table.observe[key].group and "where" in self.reading:
            # A choice of rows must narrow a group's, and not take its place.
            settings["where"] = {**settings["where"], **self.table.observe[key].where}
        return self._source(settings | dict(overrides), "observe", key)

    def _stream_settings(self, table: RecipeTable, key: str) -> dict[str, Any]:
        own = table.observe[key].model_dump(exclude_unset=True, include=set(SourceTable.model_fields))
        return table.data.model_dump(exclude_unset=True) | own | dict(self.reading)

    def _source(self, settings: dict[str, Any], *keys: str) -> tuple[CaseFile | CleanFile, ReadOptions]:
        name, clean = settings.pop("file", None), settings.pop("clean", False)
        if name is None:
            raise InputError(
                f'{key_path(str(self.path), *keys)}: has no data file. Add [data] with file = "cases.csv".'
            )
        path, options = self.path.parent / name, ReadOptions(**settings)
        if not os.path.isfile(path):  # noqa: PTH113
            raise InputError(
                f"{key_path(str(self.path), *keys)}: there is no file {quote(name, 200)}. "
                f"Paths are relative to the recipe, so it was sought at {path}."
            )
        key = path, clean, opening_key(options)
        if key not in self._files:
            with recipe_keys():
                self._files[key] = CleanFile.open(path) if clean else open_cases(path, options)
        return self._files[key], options

    def _read(
        self, file: CaseFile | CleanFile, options: ReadOptions, level: bool, origin: Origin | None, *keys: str
    ) -> Series:
        with _naming(key_path(str(self.path), *keys)):
            return read_at(file, options, origin, level=level)


@contextmanager
def _naming(place: str) -> Iterator[None]:
    """A fault in reading names its place in the recipe, and advises the recipe's keys."""
    try:
        with recipe_keys():
            yield
    except InputError as fault:
        raise InputError(f"{place}: {fault}") from None


def with_zeros(options: ReadOptions, wanted: bool) -> ReadOptions:
    return options.model_copy(update={"keep": (*options.keep, "zeros")}) if wanted else options


def _given(**settings: Any) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if value is not None}
