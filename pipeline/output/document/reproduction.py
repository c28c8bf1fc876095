"""The words of an analysis: the disease-free state, and the reproduction numbers."""

import math
from collections.abc import Iterator

from pipeline.analysis import elimination
from pipeline.analysis.analyze import ModelAnalysis
from pipeline.analysis.equilibria.invasion import Invasion
from pipeline.analysis.reproduction.day_zero import DayZero
from pipeline.analysis.reproduction.diseases import Disease
from pipeline.analysis.reproduction.matrices import Matrices
from pipeline.analysis.symbolic.next_generation import SymbolicNextGeneration
from pipeline.errors import listed
from pipeline.formula.expression import ZERO
from pipeline.formula.notation import as_text
from pipeline.model.model import Model
from pipeline.option_names import option
from pipeline.output.document.blocks import Block, Formula, Heading, Matrix, Table, digits, state_text
from pipeline.output.document.dynamics import local_stability
from pipeline.solver.stochastic.individuals import continuous_compartments

# With strata or stages, F and V are listed for no more infected compartments than this.
MOST_WRITTEN_OUT = 8
MOST_CHANCES = 40
SEVERAL = (
    "The model holds several diseases, strains or separate chains of infection. Each has its own R0 and Rc in a "
    "population free of them all. Its invasion number is its Rc where the others are endemic."
)


def disease_free_section(analysis: ModelAnalysis) -> Iterator[Block]:
    model, day_zero, formulas = analysis.model, analysis.day_zero, analysis.rc_formulas
    yield Heading("Disease-free equilibrium" if analysis.dynamics else "Disease-free state")
    if day_zero.disease_free is None:
        yield f"There is none, and so no R0 or Rc: {analysis.obstacle}."
        return
    state = day_zero.named(day_zero.disease_free)
    counts = [label for label, value in state.items() if value == math.inf]
    if analysis.size.large:
        filled = {label: value for label, value in state.items() if value and label not in counts}
        yield f"Without infection, {len(filled):,} compartments hold {digits(sum(filled.values()))} in all."
        return
    if formulas is None:
        sizes = {label: value for label, value in state.items() if label not in counts}
        yield f"Without infection, each cycle starts from {state_text(sizes)}."
        return
    if not analysis.dynamics:
        yield f"If the rates stayed as they are {model.time_unit.at(day_zero.moment)}, the population would settle at:"
    empty = [label for label in model.compartments if formulas.disease_free.get(label) is ZERO]
    for label, value in state.items():
        if label in counts:
            yield f"{label} only counts people, and grows for ever."
        elif label not in empty:
            yield Formula(f"{label}*", formulas.disease_free.get(label), value)
    yield f"{listed(empty)} {'are' if empty[1:] else 'is'} 0."
    if unsolved := [label for label in state if label not in counts and label not in formulas.disease_free]:
        yield f"A formula for {listed(unsolved)} is out of reach, so only the numbers are given."
    if analysis.dynamics and analysis.dynamics.disease_free:
        yield from local_stability(analysis.dynamics.disease_free, model.time_unit)


def reproduction_section(analysis: ModelAnalysis) -> Iterator[Block]:
    if analysis.day_zero.disease_free is None:
        return
    yield Heading("Reproduction numbers")
    if analysis.rc is None:
        yield f"There is no R0 or Rc: {analysis.obstacle}."
        return
    yield from basis_blocks(analysis.day_zero)
    if analysis.matrices and analysis.rc_formulas:
        yield from _next_generation(analysis.model, analysis.matrices, analysis.rc_formulas)
        yield from _radius("Rc", analysis.rc_formulas, analysis.rc)
    else:
        yield Formula("Rc", None, analysis.rc)
    if analysis.day_zero.basis.kind == "periodic" and analysis.rc_time_average is not None:
        yield (
            f"For comparison, rates frozen at t = 0 give {digits(analysis.rc_day_0)}, and their time average gives "
            f"{digits(analysis.rc_time_average)}. Neither of these decides whether the disease can spread."
        )
    yield from _without_controls(analysis)
    yield from (caution.text for caution in analysis.cautions if caution.kind == elimination.KIND)


def basis_blocks(day_zero: DayZero) -> Iterator[Block]:
    """Which kind of number R0 and Rc are, with the period or the moment that they belong to."""
    basis, unit = day_zero.basis, day_zero.model.time_unit
    sentences = [basis.sentence]
    if basis.kind == "periodic":
        period = digits(day_zero.reproduction.period(day_zero.base)[0])
        sentences.append(f"The period is {period} {unit.name if period == '1' and unit.name else unit.plural}.")
        sentences.append("An Rc below 1 does not show that a disease which is already established will end.")
    if day_zero.moment:
        sentences.append(f"Infection can first spread {unit.at(day_zero.moment)}.")
    if basis.sentence:
        yield " ".join(sentences)


def outbreak_section(analysis: ModelAnalysis) -> Iterator[Block]:
    if (found := analysis.major_outbreak) is None:
        return
    yield from outbreak_opening(analysis.day_zero, found.obstacle)
    if found.obstacle is None:
        rows = [(label, digits(chance[0])) for label, chance in found.chances.items()]
        yield Table(["one case in", "chance"], rows[:MOST_CHANCES])
        if rows[MOST_CHANCES:]:
            yield f"The JSON has the other {len(rows) - MOST_CHANCES:,}."
        if not math.isnan(found.from_initial[0]):
            yield f"From all who are infected at the start, the chance is {digits(found.from_initial[0])}."


def outbreak_opening(day_zero: DayZero, obstacle: str | None) -> Iterator[Block]:
    """What the chances mean, or why there are none."""
    yield Heading("Chance of a major outbreak")
    runs = f"simulate the model with {option('stochastic', True)}"
    if obstacle:
        yield f"None is given, since {obstacle}." + (f" To count outbreaks, {runs}." if day_zero.periodic else "")
        return
    text = "This is the chance that infection escapes early extinction in a large population, by the branching process."
    if day_zero.basis.kind != "constant":
        text += (
            f" It would hold if the rates stayed as they are {day_zero.model.time_unit.at(day_zero.moment)}, but they "
            f"change. To allow for that, {runs}."
        )
    if levels := [label for label in continuous_compartments(day_zero.model) if label in day_zero.model.infected_set]:
        text += f" There is no first case in {listed(levels[:6])}, which is a level and no count of individuals."
    yield text


def shares_section(analysis: ModelAnalysis) -> Iterator[Block]:
    if not analysis.shares:
        return
    yield Heading("Each group's share")
    yield (
        "These hold while infection is rare. A group's share of transmission is its part in the fall of Rc, if "
        "everyone were made a little less susceptible."
    )
    for stratum, groups in analysis.shares.items():
        rows = [(label, f"{own.infections:.1%}", f"{own.transmission:.1%}") for label, own in groups.items()]
        yield Table([stratum, "new infections", "transmission"], rows)


def diseases_section(analysis: ModelAnalysis) -> Iterator[Block]:
    if not analysis.diseases:
        return
    yield Heading("Each disease")
    yield SEVERAL
    rows = [
        (one.disease.name, digits(one.r0), digits(one.rc), digits(one.invasion.number)) for one in analysis.diseases
    ]
    yield Table(["disease", "R0", "Rc", "invasion number"], rows)
    for one in analysis.diseases:
        yield invasion_text(one.disease, one.invasion)


def invasion_text(disease: Disease, invasion: Invasion) -> str:
    opening = f"{disease.name} stands for the disease of {listed(disease.compartments)}."
    if invasion.number is None:
        return f"{opening} It has no invasion number, since {invasion.obstacle}."
    occupied = {label: size for label, size in (invasion.state or {}).items() if size}
    verdict = "spread" if invasion.number > 1 else "die out"
    return f"{opening} A few cases of it {verdict} where the others are endemic, at {state_text(occupied)}."


def _next_generation(model: Model, matrices: Matrices, formulas: SymbolicNextGeneration) -> Iterator[Block]:
    infections = list(dict.fromkeys(flow.name for flow in model.flows if model.is_new_infection(flow)))
    yield f"F holds the new infections ({listed(infections)}), and V all other flows of {listed(model.infected)}."
    if model.structure is not None and len(model.infected) > MOST_WRITTEN_OUT:
        yield "Their entries are too many to list here, and the JSON has them."
        return
    yield Matrix("F", model.infected, formulas.f, matrices.f.tolist())
    yield Matrix("V", model.infected, formulas.v, matrices.v.tolist())
    yield "Rc is the spectral radius of F times the inverse of V."


def _without_controls(analysis: ModelAnalysis) -> Iterator[Block]:
    controls = analysis.model.controls
    off = listed([f"{label} = {as_text(value)}" for label, value in controls.items()])
    if not controls:
        yield f"The model declares no controls, so R0 = Rc = {digits(analysis.r0)}."
    elif analysis.r0 is None:
        yield f"With the controls off ({off}) the next-generation method does not apply, so there is no R0."
    else:
        yield f"R0 is the same with the controls off: {off}."
        if analysis.r0_formulas:
            yield from _radius("R0", analysis.r0_formulas, analysis.r0, with_state=True)
        else:
            yield Formula("R0", None, analysis.r0)


def _radius(
    label: str, formulas: SymbolicNextGeneration, value: float | None, *, with_state: bool = False
) -> Iterator[Block]:
    yield Formula(label, formulas.radius, value)
    if formulas.radius is None:
        yield f"A formula for {label} is out of reach, since {formulas.obstacle}."
        return
    where = dict(formulas.where or {})
    used = formulas.radius.names.union(*(meaning.names for meaning in where.values()))
    if with_state:
        where |= {f"{x}*": formula for x, formula in formulas.disease_free.items() if f"{x}*" in used}
    if where:
        yield "where"
        yield from (Formula(short, meaning) for short, meaning in where.items())
