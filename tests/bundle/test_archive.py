import struct
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meterwatch.bundle import archive
from meterwatch.bundle.models import Bundle, open_bundle
from meterwatch.errors import UserError
from tests.support.bundles import rezipped, tiny

GOOD = tiny()


def contents(bundle):
    return bundle.manifest, [bundle.archive.read(name) for name in bundle.manifest.sha256]


@settings(max_examples=600)
@given(st.integers(0, len(GOOD) - 1), st.integers(1, 255))
def test_a_changed_byte_is_refused_or_changes_nothing(position, flip):
    changed = bytearray(GOOD)
    changed[position] ^= flip
    try:
        bundle = Bundle(bytes(changed))
    except UserError:
        return
    assert contents(bundle) == contents(Bundle(GOOD))


@given(st.integers(0, len(GOOD) - 1))
def test_a_file_cut_short_is_refused(length):
    with pytest.raises(UserError, match="damaged"):
        Bundle(GOOD[:length])


@pytest.mark.parametrize(
    "name", ["../x.json", "/etc/x.json", "a/../x.json", "a\\x.json", "C:x.json", "x.pkl"]
)
def test_a_member_path_that_escapes_is_refused_even_if_the_manifest_lists_it(name):
    with pytest.raises(UserError, match=r"member name .* is not allowed"):
        Bundle(tiny(members={name: b"{}"}))


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"test/root.onnx": b"other"}, "does not match its hash"),
        ({"test/root.onnx": None}, "not those that its manifest lists"),
        ({"extra.json": b"{}"}, "not those that its manifest lists"),
        ({"manifest.json": None}, "no manifest.json"),
        ({"manifest.json": b"[" * 100_000}, "damaged"),
        ({"manifest.json": b'{"format": 1}'}, "missing required field"),
        ({"manifest.json": b'{"format": 2, "site": ["laid out anew"]}'}, "format 2, newer"),
    ],
)
def test_altered_members_are_refused(changes, reason):
    with pytest.raises(UserError, match=reason):
        Bundle(rezipped(GOOD, changes))


@pytest.mark.parametrize("fields", [{"step_s": 0}, {"step_s": 7000}, {"version": 0}, {"version": 2**60}])
def test_a_manifest_with_impossible_figures_is_refused(fields):
    changed = Bundle(GOOD).archive.read("manifest.json")
    for key, value in fields.items():
        changed = changed.replace(b'"%s":' % key.encode(), b'"%s":%d,"was":' % (key.encode(), value))
    with pytest.raises(UserError, match="damaged"):
        Bundle(rezipped(GOOD, {"manifest.json": changed}))


@pytest.mark.parametrize(
    "limit",
    ["MAX_PACKED_BYTES", "MAX_UNPACKED_BYTES", "MAX_MEMBER_BYTES", "MAX_MANIFEST_BYTES", "MAX_MEMBERS"],
)
def test_each_limit_refuses_an_oversized_bundle(monkeypatch, limit):
    monkeypatch.setattr(archive, limit, 3)
    with pytest.raises(UserError, match="too large"):
        Bundle(GOOD)


def test_a_member_that_lies_about_its_size_is_not_inflated():
    bomb = tiny(members={"zeros.json": bytes(30 << 20)})
    bomb = bomb.replace(struct.pack("<I", 30 << 20), struct.pack("<I", 100))
    tracemalloc.start()
    try:
        with pytest.raises(UserError, match="damaged"):
            Bundle(bomb)
        assert tracemalloc.get_traced_memory()[1] < 5 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("content", [None, b"", b"timestamp,electricity_kwh\n"])
def test_the_error_names_the_file(tmp_path, content):
    if content is not None:
        (tmp_path / "wrong.bundle").write_bytes(content)
    with pytest.raises(UserError, match=r"wrong\.bundle: "):
        open_bundle(tmp_path / "wrong.bundle")
