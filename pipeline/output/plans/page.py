"""The report of a plan: one page that holds its own figures."""

from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import PurePosixPath
from typing import Any

from pipeline.cautions import Caution, is_trusted, note_texts, warning_texts
from pipeline.formula.expression import name
from pipeline.formula.notation import as_mathml
from pipeline.output.document.blocks import Block, Formula, Heading, Table
from pipeline.output.equations import equation_line
from pipeline.output.report.page import render
from pipeline.output.report.report import embedded_images

# The figures that follow the section of each heading.
_FIGURES = {"The controls": ("controls", "epidemic"), "Strategies": ("cost_effectiveness", "acceptability")}


def plan_page(
    title: str,
    description: str,
    answer: Sequence[str],
    cautions: Sequence[Caution],
    blocks: Sequence[Block],
    figures: Mapping[str, bytes],
    captions: Mapping[str, str],
    scenario: str,
) -> bytes:
    """`blocks` begin with a heading."""
    images, said = embedded_images(figures), {PurePosixPath(path).stem: text for path, text in captions.items()}
    sections: list[dict[str, Any]] = []
    for block in blocks:
        if isinstance(block, Heading):
            shown = [(images[stem], said[stem]) for stem in _FIGURES.get(block.text, ()) if stem in images]
            sections.append({"heading": block.text, "parts": [], "figures": shown})
        else:
            kind = "formula" if isinstance(block, Formula) else "table" if isinstance(block, Table) else "text"
            sections[-1]["parts"].append((kind, _formula(block) if isinstance(block, Formula) else block))
    return render(
        "plan.html",
        title=title,
        description=description,
        version=version("epifit"),
        answer=answer,
        trusted=is_trusted(cautions),
        warnings=warning_texts(cautions),
        notes=note_texts(cautions),
        sections=sections,
        scenario=scenario,
    )


def _formula(block: Formula) -> str:
    """As MathML, in which every name is escaped."""
    assert block.right is not None
    left = as_mathml(name(block.left))
    if block.derivative:
        left = f"<mfrac><mrow><mi>d</mi>{left}</mrow><mrow><mi>d</mi><mi>t</mi></mrow></mfrac>"
    return equation_line(left, block.right)
