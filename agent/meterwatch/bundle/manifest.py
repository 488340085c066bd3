"""What a bundle says about itself."""

from datetime import datetime
from urllib.parse import quote

import msgspec

from meterwatch.site.building import Measures, Opening

FORMAT = 1


class ChannelInfo(msgspec.Struct, frozen=True):
    measures: Measures
    unit: str


class Lesson(msgspec.Struct, frozen=True):
    """What one method learned about one channel (or the whole site), or why it was skipped."""

    method: str
    channel: str | None
    summary: str
    skipped: bool = False


class Manifest(msgspec.Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    site: str
    version: int  # by default the end of the history as YYYYMMDDHHMM, so equal input gives equal bundles
    timezone: str
    country: str
    region: str | None
    calendar: Opening
    step_s: int
    channels: dict[str, ChannelInfo]
    trained_from: datetime
    trained_to: datetime
    lessons: list[Lesson]
    sha256: dict[str, str] = {}  # of every other member


class TestVectors(msgspec.Struct, frozen=True):
    """Rows that a graph was trained on, and its first output for them, flattened."""

    __test__ = False

    rows: list[list[float]]
    expected: list[float]


class StoredSeries(msgspec.Struct, frozen=True):
    unit: str
    values: list[float | None]


class StoredHistory(msgspec.Struct, frozen=True):
    """The last weeks of the training history, so that lagged features work from the first hour."""

    start: int
    step_s: int
    series: dict[str, StoredSeries]


def member(method: str, channel: str | None, file: str) -> str:
    """Where a method keeps a file: `tables.json`, `<graph>.onnx` or `<graph>.vectors.json`."""
    names = [method, file] if channel is None else [method, f"c-{channel}", file]
    return "/".join(quote(name, safe="") for name in names)
