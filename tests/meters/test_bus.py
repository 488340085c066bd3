import socket
import struct
import threading
import time

import pytest

from meterwatch.meters.bus import Bus, Garbled, Refused, Silent, Unreachable
from meterwatch.meters.endpoint import parse_url
from tests.support.modbus import Server, Unit, sdm630, with_crc

SCHEMES = ["tcp", "rtu+tcp", "rtu"]
LONG_S, SHORT_S = 10, 0.1  # for a reply that will come, and for one that will not
SHOWN = {"power": 3.2173, "import_energy": 12345.67, "export_energy": 0}


def numbered(unit):
    """Each register holds its unit and its own address."""
    return Unit({(3, 0): b"".join(bytes([unit, address]) for address in range(20))})


@pytest.fixture
def bus_to(stack):
    def connect(url):
        bus = Bus(parse_url(url))
        stack.callback(bus.close)
        return bus

    return connect


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_meter_is_read_in_one_request(scheme, serve, readers_of):
    server = serve({1: sdm630()}, scheme)
    (reader,) = readers_of({"url": server.url})
    assert (reader.read(0), reader.state, reader.error) == (SHOWN, "ok", None)
    assert server.requests == [(1, 4, 52, 24)]


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("next_unit", [1, 2])
def test_a_late_reply_is_never_booked_to_another_register_or_meter(scheme, next_unit, serve, bus_to):
    server, given_up = serve({1: numbered(1), 2: numbered(2)}, scheme), threading.Event()
    server.faults.append(lambda reply: (given_up.wait(), time.sleep(1.5 * SHORT_S), reply)[-1])
    bus = bus_to(server.url)
    with pytest.raises(Silent):
        bus.read(1, 3, 0, 1, SHORT_S)
    given_up.set()
    time.sleep(bus.resting_s(next_unit))
    assert [bus.read(next_unit, 3, at, 1, LONG_S) for at in (5, 6)] == [
        bytes([next_unit, at]) for at in (5, 6)
    ]


@pytest.mark.parametrize("scheme", ["rtu+tcp", "rtu"])
def test_an_rtu_unit_that_may_yet_answer_is_not_asked_again(scheme, serve, bus_to):
    server = serve({2: numbered(2)}, scheme)
    bus = bus_to(server.url)
    for _ in range(2):
        with pytest.raises(Silent):
            bus.read(1, 3, 0, 1, 0.3)
    assert bus.read(2, 3, 0, 1, LONG_S) == b"\2\0"
    assert [unit for unit, *_ in server.requests] == [1, 2]


@pytest.mark.parametrize("scheme", ["tcp", "rtu+tcp"])
def test_a_timeout_costs_one_request_and_really_closes_the_socket(scheme, serve, bus_to):
    server = serve({2: numbered(2)}, scheme)
    bus = bus_to(server.url)
    with pytest.raises(Silent):
        bus.read(1, 3, 0, 1, SHORT_S)
    for _ in range(2):
        bus.read(2, 3, 0, 1, LONG_S)
    assert (server.accepted, len(server.connections), len(server.requests)) == (2, 1, 3)


def test_a_stale_tcp_frame_before_the_answer_is_passed_over(serve, bus_to):
    server = serve({1: numbered(1)})
    server.faults.append(lambda reply: b"\0\0" + reply[2:-1] + b"\xff" + reply)
    assert bus_to(server.url).read(1, 3, 4, 1, LONG_S) == b"\1\4"


@pytest.mark.parametrize(
    "before",
    [b"\0", b"\xff\1\3", with_crc(b"\1\3\0\4\0\1"), with_crc(b"\2\3\2\1\3")],
    ids=["noise", "noise like a header", "echo", "another unit's frame"],
)
def test_what_comes_before_an_rtu_answer_is_passed_over(before, serve, bus_to):
    server = serve({1: numbered(1)}, "rtu")
    server.faults.append(lambda reply: before + reply)
    assert bus_to(server.url).read(1, 3, 4, 1, LONG_S) == b"\1\4"


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("reply", [b"\3\2\0\1", b"\3\6" + bytes(6), b"\4\4" + bytes(4), b"\3\x09" + bytes(4)])
def test_a_reply_of_the_wrong_length_or_function_is_no_answer(scheme, reply, serve, bus_to):
    server = serve({1: numbered(1)}, scheme)
    server.mend_reply = lambda _: reply
    with pytest.raises((Garbled, Silent)):
        bus_to(server.url).read(1, 3, 0, 2, SHORT_S)


@pytest.mark.parametrize(
    "spoil", [lambda reply: reply[:4] + b"\xff" + reply[5:], lambda reply: reply[:-1], lambda _: bytes(2000)]
)
def test_a_damaged_rtu_frame_is_no_answer_and_the_bus_recovers(spoil, serve, bus_to):
    server = serve({1: numbered(1), 2: numbered(2)}, "rtu")
    server.faults.append(spoil)
    bus = bus_to(server.url)
    with pytest.raises((Garbled, Silent)):
        bus.read(1, 3, 0, 1, SHORT_S)
    assert bus.read(2, 3, 7, 1, LONG_S) == b"\2\7"


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("code", "error"), [(2, Refused), (6, Refused), (11, Silent)])
def test_an_exception_reply_is_raised(scheme, code, error, serve, bus_to):
    server = serve({1: numbered(1)}, scheme)
    server.mend_reply = lambda _: bytes([0x83, code])
    with pytest.raises(error):
        bus_to(server.url).read(1, 3, 0, 1, LONG_S)


def test_a_server_that_goes_away_leaks_no_oserror(bus_to):
    with Server({1: numbered(1)}) as server:
        bus = bus_to(server.url)
        bus.read(1, 3, 0, 1, LONG_S)
    with pytest.raises(Unreachable, match="refused"):
        bus.read(1, 3, 0, 1, LONG_S)


def test_a_connection_dropped_while_idle_costs_no_poll(serve, bus_to):
    server = serve({1: numbered(1)})
    bus = bus_to(server.url)
    bus.read(1, 3, 0, 1, LONG_S)
    server.connections[0].shutdown(socket.SHUT_RDWR)
    assert bus.read(1, 3, 1, 1, LONG_S) == b"\1\1"


def test_an_unplugged_adapter_is_reopened(tmp_path, readers_of):
    port = tmp_path / "ttyUSB0"
    (reader,) = readers_of({"url": f"rtu://{port}"})
    for now in (0, 60):
        with Server({1: sdm630()}, "rtu") as server:
            port.symlink_to(server.path)
            assert reader.read(now) == SHOWN
            port.unlink()
        assert (reader.read(now + 30), reader.state) == ({}, "failing")
        assert "No such file" in reader.error


def test_meters_at_one_endpoint_share_one_connection_and_keep_their_pause(serve, readers_of):
    server = serve({1: sdm630(), 2: sdm630()})
    readers = readers_of({"url": server.url}, {"id": "n", "url": server.url + "/", "unit": 2, "pause_s": 0.1})
    assert [reader.read(0) for reader in readers] == [SHOWN, SHOWN]
    assert server.accepted == 1
    assert server.times[1] - server.times[0] >= 0.1


def test_a_dead_meter_backs_off_while_its_neighbour_keeps_its_pace_and_then_returns(serve, readers_of):
    server = serve({1: sdm630(), 2: sdm630()})
    server.units[2].answer = lambda function, *_: bytes([function | 0x80, 11])
    alive, dead = readers_of({"url": server.url}, {"id": "n", "url": server.url, "unit": 2})
    asked = []
    for poll in range(40):
        assert (alive.read(30 * poll), dead.read(30 * poll)) == (SHOWN, {})
        asked += [poll] if server.requests[-1][0] == 2 else []
    assert (asked, dead.state) == ([0, 1, 2, 4, 8, 16, 26, 36], "dead")
    server.units[2] = sdm630()
    assert (dead.read(30 * 46), dead.state, dead.failures) == (SHOWN, "ok", 0)


@pytest.mark.parametrize("settings", [{"strict": True}, {"max_registers": 10}], ids=["gap", "too long"])
def test_a_refused_read_is_split_and_the_split_remembered(settings, serve, readers_of):
    server = serve({1: sdm630(**settings)})
    (reader,) = readers_of({"url": server.url})
    assert [reader.read(0), reader.read(30)] == [SHOWN, SHOWN]
    assert [request[2:] for request in server.requests] == [(52, 24), (52, 2), (72, 4), (52, 2), (72, 4)]


def test_a_register_that_the_model_lacks_does_not_cost_the_others(serve, readers_of):
    unit = sdm630(strict=True)
    del unit.memory[4, 74]
    (reader,) = readers_of({"url": serve({1: unit}).url})
    assert (set(reader.read(0)), reader.state) == ({"power", "import_energy"}, "ok")
    assert reader.error == "export_energy: refused: illegal address (exception 2)"


def test_a_meter_that_refuses_everything_while_it_starts_is_not_split_for_good(serve, readers_of):
    server = serve({1: Unit(strict=True)})
    (reader,) = readers_of({"url": server.url})
    assert (reader.read(0), reader.state) == ({}, "failing")
    server.units[1] = sdm630()
    assert (reader.read(30), server.requests[-1]) == (SHOWN, (1, 4, 52, 24))


def test_a_value_is_never_split_from_its_scale_factor(serve, readers_of):
    own = "[registers]\n" + "".join(
        f'{name} = {{ address = {at}, type = "int16", scale_register = 2 }}\n' for at, name in enumerate("ab")
    )
    server = serve({1: Unit({(3, 0): struct.pack(">3h", 5, 7, 1)}, max_registers=2)})
    (reader,) = readers_of({"url": server.url}, own=own)
    assert reader.read(0) == {"b": 70}
    assert all(first + count == 3 for *_, first, count in server.requests)
