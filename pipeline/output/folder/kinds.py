"""The kinds of results, and the one rule for which may replace which."""

from pathlib import Path

from pipeline.errors import InputError, quote

KINDS = {
    "fit": "a fit",
    "places": "the fits of many places",
    "backtest": "a backtest",
    "analysis": "an analysis",
    "plan": "a plan",
    "simulation": "a simulation",
    "reproduction": "the reproduction of a paper",
}


def check_replacement(folder: Path, held: str | None, kind: str) -> None:
    """Results replace only those of their own kind, except that the fit of one place may grow into many."""
    if held in (None, kind) or (held, kind) == ("fit", "places"):
        return
    raise InputError(
        f"{folder}: holds {_described(str(held))}, which {_described(kind)} would replace. "
        f"Choose another folder, such as {folder.resolve().name}-{kind}."
    )


def _described(kind: str) -> str:
    return KINDS.get(kind, f"{quote(kind)} results")
