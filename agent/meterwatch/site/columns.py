"""A channel's `history` key: where its values stand in history files, and how to read them."""

from typing import Literal
from zoneinfo import ZoneInfo

from meterwatch.site.section import Section

Meaning = Literal["interval", "rate", "counter"]
DateOrder = Literal["dmy", "mdy", "ymd"]
Stamps = Literal["start", "end"]
Decimal = Literal["point", "comma"]


class Hints(Section, frozen=True):
    """What a file may leave open. Each is a key of `history`, and a flag of the commands that read files."""

    timezone: str | None = None
    unit: str | None = None
    meaning: Meaning | None = None
    dates: DateOrder | None = None
    stamps: Stamps | None = None
    decimal: Decimal | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        try:
            ZoneInfo(self.timezone or "UTC")
        except (KeyError, ValueError, OSError):
            raise ValueError(
                f"unknown timezone {self.timezone!r}; write one such as 'Europe/Paris' or 'UTC'"
            ) from None


class Column(Hints, frozen=True):
    column: str | tuple[str, ...] = ()  # a header or a meter's name; several are summed

    @property
    def names(self) -> tuple[str, ...]:
        return (self.column,) if isinstance(self.column, str) else self.column
