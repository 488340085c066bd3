"""Bundles for tests: a real one, trained once, and tiny ones that are good or bad in a chosen way."""

import io
import zipfile
from functools import cache

import msgspec
from onnx import TensorProto, helper

from meterwatch.bundle import signing
from meterwatch.bundle.archive import pack
from meterwatch.bundle.manifest import ChannelInfo, Manifest, StoredHistory, TestVectors
from meterwatch.bundle.models import Bundle
from meterwatch.mqtt.message import encode, utc
from meterwatch_trainer.simulator.school import School

SCHOOL = School(channels=("electricity",), step_s=3600)
TRAINED_TO = SCHOOL.time("2025-03-10")
KEY_TEXT, OTHER_KEY_TEXT = (f"meterwatch-secret-key:{letter * 42}A=" for letter in "AB")
KEY, OTHER_KEY = signing.SecretKey(KEY_TEXT), signing.SecretKey(OTHER_KEY_TEXT)


@cache
def trained():
    from meterwatch_trainer.training import train

    return train(SCHOOL.site, SCHOOL.history("2025-02-03", TRAINED_TO))


def graph(*nodes):
    """From `rows` to `out`, for rows of any width."""
    ends = ([helper.make_tensor_value_info(name, TensorProto.FLOAT, None)] for name in ("rows", "out"))
    body = helper.make_graph(nodes, "test", *ends)
    return helper.make_model(
        body, opset_imports=[helper.make_opsetid("", 18)], ir_version=8
    ).SerializeToString()


def tiny(version=1, rows=((4.0,),), expected=(2.0,), onnx=None, members=None, **manifest):
    """Three days of history, and one graph, a square root, that no method uses."""
    history = SCHOOL.history("2025-03-07", TRAINED_TO)
    fields = {
        "site": SCHOOL.site.id,
        "version": version,
        "timezone": SCHOOL.site.place.timezone,
        "country": "FR",
        "region": None,
        "calendar": SCHOOL.site.calendar,
        "step_s": 3600,
        "channels": {"electricity": ChannelInfo("electricity", "kWh")},
        "trained_from": utc(history.start),
        "trained_to": utc(history.end),
        "lessons": [],
    }
    files = {
        "history.json": encode(StoredHistory.of(history)),
        "test/root.onnx": onnx or graph(helper.make_node("Sqrt", ["rows"], ["out"])),
        "test/root.vectors.json": encode(TestVectors(rows, expected)),
    }
    return pack(Manifest(**fields | manifest), files | (members or {}))


def nan_on_real_data(version):
    """The trained bundle, with graphs that pass their test vectors and give NaN for any real row."""
    archive = Bundle(trained()).archive
    members = {name: archive.read(name) for name in archive.manifest.sha256}
    onnx = graph(
        helper.make_node("Constant", [], ["huge"], value_float=1e6),
        helper.make_node("Sub", ["rows", "huge"], ["negative"]),
        helper.make_node("Sqrt", ["negative"], ["out"]),
    )
    for name in [name for name in members if name.endswith(".onnx")]:
        members[name] = onnx
        members[name.removesuffix("onnx") + "vectors.json"] = encode(TestVectors([[1e6 + 4]], [2.0]))
    return pack(msgspec.structs.replace(archive.manifest, version=version), members)


def rezipped(packed, changes):
    """With members replaced, added or (for None) removed, and the manifest as it was."""
    source, target = zipfile.ZipFile(io.BytesIO(packed)), io.BytesIO()
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in ({name: source.read(name) for name in source.namelist()} | changes).items():
            if data is not None:
                archive.writestr(name, data)
    return target.getvalue()


def signed(packed, key=KEY):
    return signing.sign(packed, key)


def name_of(packed):
    return Bundle(packed).name
