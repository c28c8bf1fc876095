"""What a user may choose of the default recipe."""

from dataclasses import dataclass
from pathlib import Path

from pipeline.errors import InputError, quote, suggest
from pipeline.option_names import option

DEFAULT_MODEL = "seir"
DYNAMICS = ("deterministic", "stochastic")
# From a few hours to ten years. Anything beyond is a slip of the pen.
SHORTEST_DAYS, LONGEST_DAYS = 0.1, 3650


@dataclass(frozen=True)
class DefaultOptions:
    """`RecipeKeywords` describes each of these."""

    model: str | Path | None = None
    flow: str | None = None
    latent_days: float | None = None
    infectious_days: float | None = None
    disease: str | None = None
    dynamics: str | None = None

    def __post_init__(self) -> None:
        if self.dynamics is not None and self.dynamics not in DYNAMICS:
            advice = suggest(str(self.dynamics), DYNAMICS)
            raise InputError(f"{option('dynamics')} cannot be {quote(self.dynamics)}. {advice}")
        if self.disease is not None:
            self._require_default_model("disease")
        for keyword, days in ("latent_days", self.latent_days), ("infectious_days", self.infectious_days):
            if days is None:
                continue
            self._require_default_model(keyword)
            if self.disease is not None:
                raise InputError(f"{option('disease')} and {option(keyword)} both set the periods. Give one of them.")
            if not SHORTEST_DAYS <= days <= LONGEST_DAYS:
                raise InputError(
                    f"{option(keyword)} cannot be {quote(days)}. "
                    f"Give a number of days from {SHORTEST_DAYS} to {LONGEST_DAYS}."
                )

    @property
    def has_own_model(self) -> bool:
        return self.model is not None and str(self.model) != DEFAULT_MODEL

    def _require_default_model(self, keyword: str) -> None:
        if self.has_own_model:
            raise InputError(
                f"{option(keyword)} belongs to the default model. "
                f"With {option('model')}, edit the recipe that it writes."
            )
