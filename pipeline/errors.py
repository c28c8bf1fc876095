"""The one error that bad input raises."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from numbers import Integral


class InputError(ValueError):
    """Something that the user supplied is wrong. The message gives the place, the value and the way out."""


def quote(value: object, limit: int = 60) -> str:
    """A user's value, cut short and with control characters spelled out, for a message."""
    text = str(value)
    text = text if len(text) <= limit else text[: limit - 3] + "..."
    return '"' + "".join(c if c.isprintable() else repr(c)[1:-1] for c in text) + '"'


def listed(items: Sequence[str]) -> str:
    """`a, b and c`."""
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)


def suggest(name: str, candidates: Iterable[str], limit: int = 12) -> str:
    """A sentence that offers the nearest candidate, or else lists them."""
    choices = list(dict.fromkeys(candidates))
    folded = {choice.casefold(): choice for choice in choices}
    if nearest := get_close_matches(name[:200].casefold(), folded, n=1):
        return f"Did you mean {quote(folded[nearest[0]])}?"
    if not choices:
        return "There are none to choose from."
    more = f" and {len(choices) - limit} more" if len(choices) > limit else ""
    return f"Choose from {', '.join(map(quote, choices[:limit]))}{more}."


def check_whole(option: str, value: object, lowest: int, highest: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or not lowest <= int(value) <= highest:
        raise InputError(f"{option} cannot be {quote(value)}. Give a whole number from {lowest:,} to {highest:,}.")
