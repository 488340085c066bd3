"""The `[updates]` section."""

from meterwatch.site.section import Section


class Updates(Section, frozen=True):
    trusted_keys: tuple[str, ...] = ()
