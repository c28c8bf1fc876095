"""An analysis as the user holds it: to index, print or save."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from pipeline.analysis import elimination
from pipeline.analysis.analyze import ModelAnalysis
from pipeline.analysis.over_draws import PosteriorAnalysis
from pipeline.cautions import Caution, Qualified
from pipeline.output.document import dynamics, reproduction, sensitivity
from pipeline.output.document.as_json import model_facts, posterior_facts
from pipeline.output.document.blocks import Block, digits
from pipeline.output.document.plain import plain_text

_SECTIONS = (
    dynamics.model_section,
    dynamics.bounds_section,
    reproduction.disease_free_section,
    reproduction.reproduction_section,
    reproduction.outbreak_section,
    reproduction.shares_section,
    reproduction.diseases_section,
    dynamics.endemic_section,
    dynamics.global_section,
    dynamics.bifurcation_section,
    sensitivity.elasticity_section,
    sensitivity.threshold_section,
    sensitivity.sensitivity_section,
)


@dataclass(frozen=True, eq=False, repr=False)
class Analysis(Qualified):
    """What `analyze` gives. Index it by the keys of `analyze --json`, print it, or `save` it.

    Attributes:
        name: The name of the model or the fit.
        cautions: Each `Caution` of the analysis, after the warnings and objections of the fit that it is of.
        trusted: False if any caution is `untrusted`. The command then exits with status 3.
        warnings: The text of each caution that is more than a note.

    Example:
        ```python
        analysis = pipeline.analyze("seir", samples=0)
        print(analysis["R0"], analysis["elasticities"]["beta"], analysis.trusted)
        analysis.save("seir-analysis", figures=False)
        ```
    """

    name: str
    _analysis: ModelAnalysis | PosteriorAnalysis
    cautions: tuple[Caution, ...] = ()

    def __getitem__(self, key: str) -> Any:
        return self._facts[key]

    def to_json(self) -> str:
        """The text that `analyze --json` prints."""
        return json.dumps(self._facts, indent=2, allow_nan=False)

    def __repr__(self) -> str:
        return plain_text(self._blocks())

    def save(self, folder: str | Path, *, figures: bool = True, figure_format: str = "png") -> None:
        """Write `analysis.json`, `analysis.tex` and `figures/`, as `analyze --out` does.

        Args:
            folder: It is made if need be, and an earlier analysis in it is replaced.
            figures: False draws nothing.
            figure_format: `"png"`, `"svg"` or `"pdf"`.
        """
        from pipeline.output.document.latex import latex_document
        from pipeline.output.folder.other_kinds import check_folder, write_folder

        check_folder(Path(folder), "analysis", figure_format)
        drawn: dict[str, bytes] = {}
        captions: dict[str, str] = {}
        if figures:
            from pipeline.output.figures.analysis import analysis_figures

            drawn, captions = analysis_figures(self._analysis, figure_format)
        # pdflatex reads no SVG.
        tex = latex_document(f"Analysis of {self.name}", self._blocks(), {} if figure_format == "svg" else captions)
        files = {"analysis.json": (self.to_json() + "\n").encode(), "analysis.tex": tex.encode()}
        write_folder(Path(folder), "analysis", files | drawn)

    @cached_property
    def _facts(self) -> dict[str, Any]:
        analysis = self._analysis
        if isinstance(analysis, ModelAnalysis):
            return model_facts(analysis, self.cautions)
        return posterior_facts(analysis, self.cautions)

    def _blocks(self) -> list[Block]:
        analysis = self._analysis
        opening: list[Block] = [analysis.model.description or self.name]
        if not self.trusted:
            opening.append("These numbers are not to be trusted.")
        # A warning about elimination stands beside Rc instead.
        opening += [caution.text for caution in self.cautions if caution.kind != elimination.KIND]
        if isinstance(analysis, PosteriorAnalysis):
            return [*opening, *sensitivity.posterior_sections(analysis)]
        if analysis.model.structure is not None and analysis.rc is not None:
            # With many groups, the sections that lead up to these are long.
            opening.append(f"R0 is {digits(analysis.r0)}, and Rc is {digits(analysis.rc)}.")
        return [*opening, *(block for section in _SECTIONS for block in section(analysis))]
