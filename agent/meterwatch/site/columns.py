"""A channel's `history` key: where its values stand in history files."""

from meterwatch.site.section import Section


class Column(Section, frozen=True):
    column: str | tuple[str, ...] = ()
