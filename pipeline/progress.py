"""How long work tells its caller how far it has got."""

from collections.abc import Callable

# Called with the name of a stage and the share of it that is done.
Progress = Callable[[str, float], None]


def silent(stage: str, done: float) -> None:
    """Report nothing."""
