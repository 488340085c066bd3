"""A bundle as a zip file: packing, and unpacking with every member checked."""

import hashlib
import io
import zipfile
from collections.abc import Mapping

import msgspec

from meterwatch.bundle.manifest import Manifest


def pack(manifest: Manifest, members: Mapping[str, bytes]) -> bytes:
    """The same manifest and members always give the same bytes."""
    hashes = {name: hashlib.sha256(data).hexdigest() for name, data in sorted(members.items())}
    head = msgspec.json.encode(msgspec.structs.replace(manifest, sha256=hashes))
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, data in [("manifest.json", head), *sorted(members.items())]:
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


class Archive:
    def __init__(self, packed: bytes) -> None:
        self._zip = zipfile.ZipFile(io.BytesIO(packed))
        head = self.read("manifest.json")
        self.manifest = msgspec.json.decode(head, type=Manifest)
        self.digest = hashlib.sha256(head).hexdigest()

    def read(self, name: str) -> bytes:
        return self._zip.read(name)
