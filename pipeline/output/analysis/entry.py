"""`pipeline.analyze`, for a model or a fit."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipeline.analysis.chapter import Chapter, write_chapter
from pipeline.analysis.request import Request
from pipeline.analysis.uncertain import UncertainChapter, over_draws
from pipeline.errors import InputError, quote
from pipeline.model.changes import Changes, changed
from pipeline.model.file import catalogue
from pipeline.model.model import Model
from pipeline.output.analysis import responses, sections
from pipeline.output.analysis.document import Block
from pipeline.output.analysis.facts import chapter_facts, uncertain_facts
from pipeline.output.analysis.plain import plain_text
from pipeline.progress import Progress, silent
from pipeline.tomlfile import parse_toml, read_text

if TYPE_CHECKING:
    from pipeline.fitting.result import Fit

_SECTIONS = (
    sections.model_section,
    sections.bounds_section,
    sections.reproduction_section,
    sections.endemic_section,
    sections.global_section,
    responses.bifurcation_section,
    responses.elasticity_section,
    responses.threshold_section,
    responses.sensitivity_section,
)


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """Index it by the keys of `analyze --json`, print it, or `save` it. `trusted` is false for an unconverged fit."""

    name: str
    _chapter: Chapter | UncertainChapter
    warnings: tuple[str, ...] = ()
    trusted: bool = True

    def __getitem__(self, key: str) -> Any:
        return self._facts[key]

    def to_json(self) -> str:
        return json.dumps(self._facts, indent=2, allow_nan=False)

    def __repr__(self) -> str:
        return plain_text(self._blocks())

    def save(self, folder: str | Path, *, figures: bool = True, figure_format: str = "png") -> None:
        """Write `analysis.json`, `analysis.tex` and `figures/`."""
        from pipeline.output.analysis.files import check_folder, write_folder
        from pipeline.output.analysis.latex import latex_document

        check_folder(Path(folder), "analysis", figure_format)
        drawn: dict[str, bytes] = {}
        captions: dict[str, str] = {}
        if figures:
            from pipeline.output.analysis.figures import analysis_figures

            drawn, captions = analysis_figures(self._chapter, figure_format)
        # pdflatex reads no SVG.
        tex = latex_document(f"Analysis of {self.name}", self._blocks(), {} if figure_format == "svg" else captions)
        files = {"analysis.json": (self.to_json() + "\n").encode(), "analysis.tex": tex.encode()}
        write_folder(Path(folder), "analysis", files | drawn)

    @cached_property
    def _facts(self) -> dict[str, Any]:
        chapter = self._chapter
        return chapter_facts(chapter) if isinstance(chapter, Chapter) else uncertain_facts(chapter)

    def _blocks(self) -> list[Block]:
        chapter = self._chapter
        opening: list[Block] = [chapter.model.description or self.name]
        if isinstance(chapter, UncertainChapter):
            return [*opening, *responses.uncertain_sections(chapter)]
        return [*opening, *chapter.notes, *(block for section in _SECTIONS for block in section(chapter))]


def analyze(
    source: "Model | Fit | str | Path",
    *,
    set: Changes | None = None,
    thresholds: Sequence[str] = (),
    bifurcation: str | None = None,
    maps: Sequence[str | Sequence[str]] = (),
    ranges: Mapping[str, tuple[float, float]] | None = None,
    days: float = 365,
    samples: int | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Analysis:
    """Analyse a model, its file or its catalogue name; or a fit, its folder or its recipe's name."""
    axes = [[entry] if isinstance(entry, str) else entry for entry in ([maps] if isinstance(maps, str) else maps)]
    wanted = [thresholds] if isinstance(thresholds, str) else thresholds
    request = Request(wanted, bifurcation, axes, ranges or {}, days, samples, seed)
    if isinstance(source, Model) or (isinstance(source, str | Path) and not _is_fit(source)):
        chapter = write_chapter(changed(source, set), request, progress)
        return Analysis(chapter.model.name, chapter)

    from pipeline.output.reopen import load

    if bifurcation or maps or ranges or samples or days != Request.days:
        raise InputError(
            "--bifurcation, --map, --range, --days and --samples go with a model, and this is a fit. "
            "Analyse its model, with --set for the values."
        )
    fit = load(source) if isinstance(source, str | Path) else source
    draws = {label: x for label, x in fit.problem.unknowns.day_zero(fit.draws).items() if label not in (set or {})}
    found = over_draws(changed(fit.recipe.model, set, unknown=draws), draws, request)
    doubts = () if fit.converged else (f"The fit {quote(fit.recipe.name)} has not converged, so do not trust these.",)
    return Analysis(fit.recipe.name, found, doubts, fit.converged)


def _is_fit(source: str | Path) -> bool:
    """A model file comes first, and then the catalogue. A case file stands for the fit that was made from it."""
    given = str(source)
    for path in [given] * given.lower().endswith(".toml") + [f"{given}.toml"] * (given not in catalogue()):
        if os.path.isfile(path):  # noqa: PTH113
            return "observe" in parse_toml(read_text(Path(path)), path)
    if given in catalogue():
        return False
    from pipeline.fitting.source import recipe_path
    from pipeline.output.reopen import results_folder

    is_data = given.lower().endswith((".csv", ".tsv", ".xlsx"))
    return bool(is_data or results_folder(source) or recipe_path(source))
