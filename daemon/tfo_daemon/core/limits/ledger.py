"""What is stored of each cap and kerb: the vehicles that have entered lately, and its totals."""

from collections.abc import Container, Mapping

import msgspec

from tfo.errors import InputError
from tfo_daemon.core.profiles import Records
from tfo_daemon.protocol.messages import encode

PREFIX = "limits/"
FORMAT_VERSION = 1


class _Head(msgspec.Struct):
    version: int


class Account(_Head):
    """It names vehicles and times, and no road, so it holds on any map."""

    kind: str
    entries: list[tuple[float, str]] = []  # of a cap, within its last period: when, and which vehicle
    vehicles: int = 0  # that have entered, or stopped
    peak: int = 0
    over_limit: int = 0  # of the vehicles, those that were one too many
    diverted: int = 0  # legs that were sent round, or to an alternative
    added_s: float = 0.0
    waited_s: float = 0.0


class LimitLedger:
    def __init__(self) -> None:
        self.accounts: dict[str, Account] = {}  # by incident id
        self._unsaved = set[str]()

    def open(self, name: str, kind: str) -> None:
        """An update of a rule keeps its account, unless it changes the kind."""
        if name not in self.accounts or self.accounts[name].kind != kind:
            self.accounts[name] = Account(FORMAT_VERSION, kind)
            self._unsaved.add(name)

    def edit(self, name: str) -> Account:
        self._unsaved.add(name)
        return self.accounts[name]

    def keep_only(self, names: Container[str]) -> None:
        for name in [name for name in self.accounts if name not in names]:
            del self.accounts[name]
            self._unsaved.add(name)

    def take_unsaved(self) -> Records:
        names, self._unsaved = self._unsaved, set()
        return {PREFIX + name: encode(self.accounts[name]) if name in self.accounts else None for name in names}

    def restore(self, records: Mapping[str, bytes]) -> None:
        for name, body in records.items():
            if name.startswith(PREFIX):
                self.accounts[name.removeprefix(PREFIX)] = _read(body)


def _read(body: bytes) -> Account:
    try:
        if msgspec.json.decode(body, type=_Head).version > FORMAT_VERSION:
            raise InputError("the stored count of a cap is from a newer TFO")
        return msgspec.json.decode(body, type=Account)
    except (msgspec.DecodeError, UnicodeError) as error:
        raise InputError(f"the stored state is damaged: {error}") from error
