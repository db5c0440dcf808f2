"""One part of what is known of every vehicle, with one module that writes it."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from tfo.kernels.arrays import Ints

Rows = NDArray[Any]


class Table:
    """A record for each slot of the fleet. `table["field"]` is a column that can only be read.

    `rows` is there to be passed to kernels. Only those of the table's own module write it.
    """

    FIELDS: ClassVar[Mapping[str, tuple[str, float]]]  # each with its type, and its value in a free slot

    def __init__(self) -> None:
        kind = np.dtype([(name, code) for name, (code, _) in self.FIELDS.items()], align=True)
        self._blank = np.array(tuple(value for _, value in self.FIELDS.values()), kind)
        self._keep(self._blank.repeat(0))

    def __getitem__(self, field: str) -> NDArray[Any]:
        return self._readable[field]

    def take(self, slots: Ints) -> Rows:
        """A copy of these records. Indexing would copy them field by field, which takes fifteen times as long."""
        return self.rows.take(slots)

    def grow(self, more: int) -> None:
        as_bytes = [rows.view(np.uint8) for rows in (self.rows, self._blank.repeat(more))]
        self._keep(np.concatenate(as_bytes).view(self._blank.dtype))

    def clear(self, slots: Ints) -> None:
        self.rows[slots] = self._blank

    def _keep(self, rows: Rows) -> None:
        self.rows = rows
        self._readable = rows.view()
        self._readable.flags.writeable = False
