"""Model updates: what a gateway reports, and what a maintainer sends to it."""

from datetime import datetime
from typing import Annotated, Literal

import msgspec

from meterwatch.bundle.signing import MAX_SIGNATURES, Signature
from meterwatch.mqtt.message import Payload
from meterwatch.mqtt.requests import Request

Step = Literal[
    "offered", "received", "verified", "tested", "installed", "rolled_back", "refused", "interrupted"
]
VERDICTS: tuple[Step, ...] = ("installed", "rolled_back", "refused")
MIN_CHUNK_BYTES = 256
MAX_CHUNK_BYTES = 64 << 10
MAX_CHUNKS = 16384

Name = Annotated[str, msgspec.Meta(pattern=r"^[0-9]{1,16}-[0-9a-f]{8}$")]
Signatures = Annotated[list[Signature], msgspec.Meta(max_length=MAX_SIGNATURES)]


class ModelEvent(Payload, frozen=True, kw_only=True):
    """One step of an update or a rollback. `request` is the id of the offer or command, if there was one."""

    TOPIC = "model/events"

    step: Step
    model: str | None
    request: str | None
    reason: str | None = None


class ModelProgress(Payload, frozen=True, kw_only=True):
    """How much of an offered bundle has arrived. Sent every few seconds while chunks come in."""

    TOPIC = "model/progress"

    request: str
    received_bytes: int
    size_bytes: int


class ModelStatus(Payload, frozen=True, kw_only=True):
    """The model that runs, and the last step of the last update. A rollback names the `revision`.

    `installed` differs from `model` only while the site file does not suit the installed bundle.
    """

    TOPIC = "model/status"
    RETAINED = True

    model: str | None
    trained_to: datetime | None
    installed: str | None
    previous: str | None
    highest_version: int
    revision: str
    trusted_keys: list[str]
    last: ModelEvent | None


class Offer(Request, frozen=True, kw_only=True):
    """A bundle that waits on the broker. `sha256` is of the file without its signatures."""

    TOPIC = "model/offer"
    RETAINED = True

    model: Name
    size_bytes: Annotated[int, msgspec.Meta(ge=1, le=2**53)]
    chunk_bytes: Annotated[int, msgspec.Meta(ge=MIN_CHUNK_BYTES, le=MAX_CHUNK_BYTES)]
    sha256: Annotated[str, msgspec.Meta(pattern=r"^[0-9a-f]{64}$")]
    signatures: Signatures

    @property
    def version(self) -> int:
        return int(self.model.partition("-")[0])

    @property
    def chunks(self) -> int:
        return -(-self.size_bytes // self.chunk_bytes)


class Chunk(Request, frozen=True, kw_only=True):
    """A piece of an offered file, counted from 0. An empty message clears it once it has served."""

    TOPIC = "model/chunks/{offer}/{index}"
    RETAINED = True

    offer: str
    index: Annotated[int, msgspec.Meta(ge=0)]
    data: bytes


class Rollback(Request, frozen=True, kw_only=True):
    """Go back to the previous model. The signature covers the site's id and the `revision`."""

    TOPIC = "model/rollback"
    RETAINED = True

    revision: Annotated[str, msgspec.Meta(max_length=64)]
    signatures: Signatures
