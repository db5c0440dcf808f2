"""Accounting for every row of a file."""

from collections import Counter
from collections.abc import Callable
from typing import SupportsInt

from tfo.errors import InputError
from tfo.files.text import printable
from tfo_daemon.protocol.history import ImportReceipt

MOST_NAMED = 10  # bad rows

# Why rows are left out, where several kinds of file share the reason.
BAD = "with a fault"
AGAIN = "already imported"
REPEATED = "repeated"
FUTURE = "in the future"
OFF_MAP = "off the map"
NO_ROAD = "on no road of this map"


class RowTally:
    """`report` is called often, from any thread, with the share of the work that is done. It may wait, or raise."""

    def __init__(self, report: Callable[[float], None] = lambda share: None) -> None:
        self.rows = 0
        self.left_out = Counter[str]()
        self.warnings: list[str] = []
        self.reading_share = 1.0  # of all the work
        self._report = report
        self._done = 0.0
        self._faults: list[str] = []
        self._ignored = Counter[str]()

    @property
    def used(self) -> int:
        return self.rows - self.left_out.total()

    def advance(self, done: float = 0.0) -> None:
        self._done = max(self._done, done)
        self._report(self._done)

    def have_read(self, share: float) -> None:
        self.advance(share * self.reading_share)

    def leave_out(self, why: str, count: SupportsInt) -> None:
        self.left_out[why] += int(count)

    def bad_row(self, where: str, fault: str) -> None:
        self.left_out[BAD] += 1
        if len(self._faults) < MOST_NAMED:
            self._faults.append(printable(f"{where}: {fault}"))

    def bad_cell(self, where: str, column: str, fault: str) -> None:
        """Of an optional column, so the row is used without it."""
        if not self._ignored[column]:
            self.warnings.append(printable(f"{where}: {fault}; the row is used without it"))
        self._ignored[column] += 1

    def refuse_if_mostly_bad(self) -> None:
        if 2 * (bad := self.left_out[BAD]) > self.rows:
            raise InputError(self._faults[0] + f"; {bad:,} of its {self.rows:,} rows have a fault" * (self.rows > 1))

    def receipt(self, kind: str, source_id: str | None = None) -> ImportReceipt:
        faults = [f"{fault}; the row is left out" for fault in self._faults]
        if more := self.left_out[BAD] - len(faults):
            faults.append(f"{more:,} more rows have a fault")
        faults += [f"{count - 1:,} more rows have a bad {name}" for name, count in self._ignored.items() if count > 1]
        return ImportReceipt(kind, self.rows, self.used, dict(+self.left_out), self.warnings + faults, source_id)
