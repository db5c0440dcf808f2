"""Properties that are worked out once, on whichever thread asks first."""

import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class once(Generic[T]):
    """As `functools.cached_property`, with a lock for each object.

    Python 3.11 has one for the whole class, so that a closure would wait while a quote's hierarchy is customized.
    """

    def __init__(self, function: Callable[[Any], T]) -> None:
        self._function = function
        self.__doc__ = function.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        name = self._function.__name__
        known = vars(instance)
        with known.setdefault(f"_lock_of_{name}", threading.Lock()):
            if name not in known:
                known[name] = self._function(instance)
        return known[name]
