"""What a model keeps from a file in another format, beyond what its text says."""

from dataclasses import dataclass

from pipeline.cautions import Caution

KINDS_OF_IMPORT = ("sbml_infected", "sbml_time_unit", "sbml_event")


@dataclass(frozen=True)
class Imported:
    # What was inferred or assumed in reading the file.
    cautions: tuple[Caution, ...] = ()
    # The file's species that became parameters or definitions. A simulation's table has a column for each.
    outputs: tuple[str, ...] = ()
    # The reactions that are more than one individual's move, and so became several flows or a faster one.
    several_at_once: tuple[str, ...] = ()
