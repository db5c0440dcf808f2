"""Telling the user which of their fields or columns are not used, and which name they may have meant."""

import difflib
from collections.abc import Collection, Iterable, Mapping

from tfo.files.text import normal_key, printable

MOST_NAMED = 100


def unused_warnings(
    names: Iterable[str], ours: Collection[str] = (), alike: Mapping[str, str] | None = None
) -> list[str]:
    """A line for each name that looks like one of `ours`, and one for all the others.

    `alike` gives ours for a word that means the same and is spelt otherwise, such as `until` for `ends_at`.
    """
    every = sorted(set(names))
    warnings = []
    others = []
    for name in every[:MOST_NAMED]:
        shown = f"`{printable(name[:80])}`"
        if meant := _meant(name[:80], ours, alike or {}):
            warnings.append(f"{shown} is not used; did you mean `{meant}`?")
        else:
            others.append(shown)
    if len(every) > MOST_NAMED:
        others.append(f"and {len(every) - MOST_NAMED} more")
    return [*warnings, f"not used: {', '.join(others)}"] if others else warnings


def _meant(name: str, ours: Collection[str], alike: Mapping[str, str]) -> str | None:
    if name in ours:
        return None
    key = normal_key(name)
    close = difflib.get_close_matches(key, [*ours, *alike], n=1, cutoff=0.8)
    word = close[0] if close else key.partition("_")[0]
    return word if close and word in ours else alike.get(word)
