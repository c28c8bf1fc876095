"""A plan as the user holds it: to index, print or save."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from pipeline.cautions import Caution, Qualified, note_texts
from pipeline.control.solve import Solution
from pipeline.output.document.blocks import Block
from pipeline.output.document.plain import plain_text
from pipeline.output.folder.figure_files import check_figure_format
from pipeline.output.folder.manifest import RUN, check_destination, with_manifest, write_results
from pipeline.output.folder.stored_cautions import caution_facts
from pipeline.output.folder.tables import csv_bytes
from pipeline.output.plans import sections, tables
from pipeline.output.plans.as_json import plan_facts
from pipeline.output.plans.conditions import condition_blocks

_SECTIONS = (
    sections.controls_section,
    sections.limits_section,
    sections.judgement_section,
    sections.strategies_section,
    sections.checks_section,
)
# The conditions of a model with more compartments than this are left to the files.
MOST_PRINTED = 12


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Qualified):
    """What `optimize` gives. Index it by the keys of `optimize --json`, print it, or `save` it.

    Attributes:
        name: The name of the model or the fit.
        table: `plan.csv`: the controls over time.
        epidemic: `epidemic.csv`: the compartments with the plan and without it.
        strategies: `strategies.csv`, or None if they were not asked for.
        acceptability: `acceptability.csv`, for the strategies of a fit; otherwise None.
        cautions: Each `Caution` of the plan, after the warnings and objections of the fit that it is for.
        trusted: False if any caution is `untrusted`. The command then exits with status 3.
        warnings: The text of each caution that is more than a note.

    Example:
        ```python
        from pathlib import Path

        problem = '[optimize]\\nuntil = 100\\ncontrols = { u = [0.5, 1] }\\ncost = "I + 1e5 * (1 - u)^2"\\n'
        Path("lockdown.toml").write_text(pipeline.load_model("seir_confinement").text + problem)
        plan = pipeline.optimize("lockdown.toml")
        print(plan.trusted, plan["cost"], plan.table.head())
        ```
    """

    name: str
    _solution: Solution
    cautions: tuple[Caution, ...] = ()

    def __getitem__(self, key: str) -> Any:
        return self._facts[key]

    def to_json(self) -> str:
        """The text that `optimize --json` prints."""
        return json.dumps(self._facts, indent=2, allow_nan=False)

    @property
    def table(self) -> pd.DataFrame:
        return tables.plan_table(self._solution)

    @property
    def epidemic(self) -> pd.DataFrame:
        return tables.epidemic_table(self._solution)

    @property
    def strategies(self) -> pd.DataFrame | None:
        return tables.strategies_table(self._solution)

    @property
    def acceptability(self) -> pd.DataFrame | None:
        return tables.acceptability_table(self._solution)

    def __repr__(self) -> str:
        conditions = self._conditions
        if conditions and len(self._solution.problem.model.compartments) > MOST_PRINTED:
            conditions = [conditions[0], "They are long, and are in the JSON, the report and plan.tex."]
        return plain_text([*self._opening(), *self._sections, *conditions])

    def save(self, folder: str | Path, *, figures: bool = True, figure_format: str = "png") -> None:
        """Write the tables, `plan.json`, `plan.tex`, the figures and the report, as `optimize --out` does.

        Args:
            folder: It is made if need be. An earlier plan in it is replaced, whole or not at all.
            figures: False draws no figures and no report.
            figure_format: `"png"`, `"svg"` or `"pdf"`.
        """
        from pipeline.output.document.latex import latex_document

        check_plan_destination(Path(folder), figure_format)
        title, blocks = f"A plan for {self.name}", [*self._sections, *self._conditions]
        held = {"plan": self.table, "epidemic": self.epidemic}
        optional = {"strategies": self.strategies, "acceptability": self.acceptability}
        files = {f"{stem}.csv": csv_bytes(table) for stem, table in (held | optional).items() if table is not None}
        captions: dict[str, str] = {}
        if figures:
            drawn, captions = self._drawn(title, blocks, figure_format)
            files |= drawn
        # pdflatex reads no SVG.
        tex = latex_document(title, [*self._opening(), *blocks], {} if figure_format == "svg" else captions)
        files |= {"plan.json": (self.to_json() + "\n").encode(), "plan.tex": tex.encode()}
        facts = {"kind": "plan", "name": self.name, **caution_facts(self.cautions), "notes": note_texts(self.cautions)}
        write_results(Path(folder), with_manifest(RUN, facts, files))

    def _drawn(self, title: str, blocks: list[Block], figure_format: str) -> tuple[dict[str, bytes], dict[str, str]]:
        """The figures and the report; and the figures' captions."""
        from pipeline.output.plans.figures import plan_figures
        from pipeline.output.plans.page import plan_page

        solution, problem = self._solution, self._solution.problem
        files, captions = plan_figures(solution, figure_format)
        if figure_format == "pdf":
            # A page cannot show a PDF.
            files |= plan_figures(solution, "png")[0]
        scenario = "" if problem.clock is None else sections.scenario_text(problem, "plan.csv")
        answer = sections.opening(solution, self.cautions)
        page = plan_page(title, problem.description, answer, self.cautions, blocks, files, captions, scenario)
        return files | {"report.html": page}, captions

    @cached_property
    def _facts(self) -> dict[str, Any]:
        return plan_facts(self._solution, self.cautions)

    @cached_property
    def _sections(self) -> list[Block]:
        return [block for section in _SECTIONS for block in section(self._solution)]

    @cached_property
    def _conditions(self) -> list[Block]:
        """Over draws they hold only on average, so they are given for a model alone."""
        return condition_blocks(self._solution) if self._solution.information is None else []

    def _opening(self) -> list[Block]:
        solution = self._solution
        described = [solution.problem.description] if solution.problem.description else []
        return [*described, *sections.opening(solution, self.cautions), *(caution.text for caution in self.cautions)]


def check_plan_destination(folder: Path, figure_format: str) -> None:
    """Refuse now what would otherwise be refused after the work is done."""
    check_figure_format(figure_format)
    check_destination(folder, [RUN, "plan.csv", "epidemic.csv", "plan.json", "plan.tex"], kind="plan")
