"""A case file as a source of recipes."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import quote

from pipeline.cautions import Caution
from pipeline.errors import InputError, listed
from pipeline.history.steps import even_period, log_counts
from pipeline.model.overrides import depends_on_time
from pipeline.model.time_unit import TimeUnit
from pipeline.option_names import option
from pipeline.recipe.files.assemble import assemble
from pipeline.recipe.files.default.choice import ModelChoice, choose_model
from pipeline.recipe.files.default.document import default_document, stochastic_keys
from pipeline.recipe.files.default.options import DefaultOptions
from pipeline.recipe.files.default.pace import Pace
from pipeline.recipe.files.default.window import Window, choose_window, one_chain
from pipeline.recipe.files.file import with_zeros
from pipeline.recipe.files.history import learn_history
from pipeline.recipe.origin import Origin, read_at, read_whole
from pipeline.recipe.recipe import Recipe
from pipeline.recipe.timing import in_model_time
from pipeline.series.options import ReadOptions, checked_options
from pipeline.series.read import CaseFile, open_cases
from pipeline.series.series import Series
from pipeline.series.table.file_formats import Source

# Far more people than there are: a larger population is a slip of the pen.
MOST_PEOPLE = 1e12


@dataclass(frozen=True, eq=False)
class DefaultRecipe:
    """A `RecipeSource` that writes the recipe for each place and date from its series."""

    source: Source
    reading: Mapping[str, Any]
    options: DefaultOptions = field(default_factory=DefaultOptions)
    # Whether to fit the recent weeks alone even when a start is given.
    sliding: bool = False

    @property
    def name(self) -> str:
        stem = Path(self.source).name.split(".")[0] if isinstance(self.source, str | Path) else ""
        return stem or "cases"

    @cached_property
    def file(self) -> CaseFile:
        return open_cases(self.source, self._options())

    @cached_property
    def choice(self) -> ModelChoice:
        return choose_model(self.options)

    @property
    def time_unit(self) -> TimeUnit:
        return self.choice.model.time_unit

    def assumptions(self) -> list[Caution]:
        """What is taken for granted at every place and date."""
        return list(self.choice.assumptions)

    def locations(self) -> list[str]:
        return self.file.locations(self._options(location=None))

    def versions(self, location: str | None = None) -> list[date]:
        return self.file.versions(self._options(**{"location": location} if location else {}))

    def series(
        self, location: str | None = None, *, origin: Origin | None = None, zeros: bool = False
    ) -> dict[str, Series]:
        options = self._options(**{} if location is None else {"location": location})
        series = read_at(self.file, with_zeros(options, zeros), origin)
        return {"deaths" if "death" in series.column.casefold() else "cases": series}

    def whole_series(self, stream: str, location: str | None = None, *, origin: Origin | None = None) -> Series:
        return read_whole(self.file, self._options(**{} if location is None else {"location": location}), origin)

    def recipe(
        self, location: str | None = None, population: float | None = None, *, origin: Origin | None = None
    ) -> Recipe:
        ((label, whole),) = self.series(location, origin=origin).items()
        choice, unit_notes = self.choice, list[str]()
        whole = in_model_time(whole, choice.model.time_unit, unit_notes)
        chosen = self.reading.get("start") is not None and not self.sliding
        pace = Pace(choice.with_controls.generation_days, even_period(whole))
        window = choose_window(whole, pace, chosen=chosen)
        if self.options.dynamics == "stochastic" and not chosen:
            window = one_chain(window, pace)
        series = window.series
        if self.reading.get("start") is not None:
            whole = in_model_time(self.whole_series(label, location, origin=origin), choice.model.time_unit, [])
        logs = log_counts(whole, pace.step_days, series.end[-1])
        document = default_document(choice, window, logs, label, self._checked(population, series, label), self.name)
        if self.options.dynamics == "stochastic":
            document |= stochastic_keys(series, pace)
        name = self.name
        if series.location and (location or self.reading.get("location")):
            name += f"-{series.location}"
        recipe = assemble(name, self.file.table.name, document, choice.model, {label: series}, {})
        notes = [Caution("assumption", "note", text) for text in (*unit_notes, *self._notes(recipe, window))]
        cautions = (*notes, *window.cautions, *choice.assumptions, *recipe.own_cautions)
        nuisance = tuple(key for key in recipe.priors if key not in document["drift"])
        recipe = replace(recipe, own_cautions=cautions, nuisance=nuisance)
        ((drifting, entry),) = document["drift"].items()
        return learn_history(recipe, drifting, whole) if entry.get("history") else recipe

    def _options(self, **overrides: Any) -> ReadOptions:
        return checked_options({**self.reading, **overrides})

    def _checked(self, population: float | None, series: Series, label: str) -> float:
        if population is None:
            raise InputError(
                f"{self.file.table.name}: a case file needs the size of its population. "
                f"Pass {option('population', 'N')}."
            )
        if not 2 * series.value.sum() < population < MOST_PEOPLE:
            raise InputError(
                f"{option('population', population)} will not do for the {series.value.sum():,.0f} {label} to be "
                "fitted. Give the number of people at risk, which must be over twice that; for an outbreak that "
                "takes in most of a population, write a recipe."
            )
        return population

    def _notes(self, recipe: Recipe, window: Window) -> list[str]:
        stream, clock, model = recipe.streams[0], recipe.clock, self.choice.model
        notes = [
            f"The {stream.name} from {clock.label(stream.begin[0] + 1)} to {clock.label(stream.end[-1])} are fitted as "
            f"the flow {listed(list(map(quote, self.choice.flows)))} of the model {model.name}. "
            f"For another span, pass {option('start')}."
        ]
        if window.from_start and model.controls:
            notes.append(f"The outbreak starts with the model's controls off: {', '.join(model.controls)}.")
        if not window.from_start:
            notes.append("These weeks are not those of one outbreak from its start, so Rt is reported but not R0.")
        if clock.dated and depends_on_time(model):
            notes.append(f"The model changes with time, and its t = 0 is the start of {clock.label(1)}.")
        return notes
