import random
import sqlite3
from contextlib import closing

import pytest

from meterwatch.store import Store
from meterwatch.store.outbox import Lane

ROOMY = 1e9


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path)) as store:
        yield store


def bodies(outbox, limit=10_000):
    return [row.body for row in outbox.take(limit)]


def after_a_crash(tmp_path):
    with closing(Store(tmp_path)) as again:
        return bodies(again.outbox)


def test_a_row_stays_until_it_is_accepted(store, tmp_path):
    for body in (b"first", b"second"):
        store.outbox.add(Lane.SLOTS, "slots", body)
    store.commit(ROOMY)
    first, _ = store.outbox.take(2)
    store.outbox.accept(first)
    assert store.outbox.take(2) == []
    store.commit(ROOMY)
    assert after_a_crash(tmp_path) == [b"second"]
    store.outbox.rewind()
    assert bodies(store.outbox) == [b"second"]


def test_only_readings_are_sent_before_they_are_committed(store):
    for lane in Lane:
        store.outbox.add(lane, lane.name, lane.name.encode())
    assert bodies(store.outbox) == [b"READINGS"]
    store.commit(ROOMY)
    assert bodies(store.outbox) == [b"RETAINED", b"ALERTS", b"SLOTS", b"REPORTS"]


def test_a_reading_accepted_in_time_never_wears_the_card(store, tmp_path):
    store.commit(ROOMY)
    journal = (tmp_path / "meterwatch.db-wal").read_bytes()
    store.outbox.add(Lane.READINGS, "readings", b"1")
    store.outbox.accept(*store.outbox.take(1))
    store.commit(ROOMY)
    assert (tmp_path / "meterwatch.db-wal").read_bytes() == journal


def test_fresh_alerts_overtake_the_backlog_and_keep_their_own_order(store):
    for index in range(500):
        store.outbox.add(Lane.SLOTS, "slots", b"%d" % index)
    store.commit(ROOMY)
    assert bodies(store.outbox, 2) == [b"0", b"1"]
    for state in (b"open", b"updated", b"closed"):
        store.outbox.add(Lane.ALERTS, "alerts", state)
        store.commit(ROOMY)
    assert bodies(store.outbox, 4) == [b"open", b"updated", b"closed", b"2"]


def test_a_retained_topic_keeps_only_its_newest_even_if_an_older_one_is_on_its_way(store, tmp_path):
    store.outbox.add(Lane.RETAINED, "state", b"old")
    store.commit(ROOMY)
    (old,) = store.outbox.take(1)
    for body in (b"newer", b"newest"):
        store.outbox.add(Lane.RETAINED, "state", body)
        store.commit(ROOMY)
    store.outbox.accept(old)
    assert (store.outbox.count, bodies(store.outbox), store.outbox.drops) == (1, [b"newest"], {})
    assert after_a_crash(tmp_path) == [b"newest"]


def test_a_full_outbox_gives_up_old_readings_first_and_alerts_last_and_counts_them(store, tmp_path):
    for index in range(10):
        for lane in Lane:
            store.outbox.add(lane, f"{lane:d}/{index}", b"%d" % index)
    store.commit(ROOMY)
    row_bytes = store.outbox.bytes / 50
    store.commit(46.9 * row_bytes)
    assert store.outbox.drops == {"readings": 4}
    assert bodies(store.outbox)[40:] == [b"4", b"5", b"6", b"7", b"8", b"9"]
    store.commit(19.9 * row_bytes)
    with closing(Store(tmp_path)) as again:
        assert again.outbox.drops == {"readings": 10, "reports": 10, "slots": 10, "alerts": 1}
        assert again.outbox.count == 19


def test_the_file_stops_growing_once_the_outbox_is_at_its_cap(store, tmp_path):
    noise, pages = random.Random(0), []
    for _ in range(40):
        for _ in range(100):
            store.outbox.add(Lane.READINGS, "readings", noise.randbytes(300))
        store.commit(200_000)
        with closing(sqlite3.connect(tmp_path / "meterwatch.db")) as db:
            pages += db.execute("PRAGMA page_count").fetchone()
    assert pages[-1] <= 1.05 * pages[10]


def test_a_held_topic_blocks_no_other(store):
    for topic in ("denied", "allowed", "denied"):
        store.outbox.add(Lane.SLOTS, topic, topic.encode())
    store.commit(ROOMY)
    store.outbox.held_topics.add("denied")
    assert bodies(store.outbox) == [b"allowed"]
    store.outbox.rewind()
    assert len(bodies(store.outbox)) == 3


@pytest.mark.parametrize("seed", range(5))
def test_whatever_the_order_of_events_each_row_is_accepted_once_or_counted_as_dropped(store, seed):
    chance, outbox, flying, accepted, added = random.Random(seed), store.outbox, [], [], 0
    for _ in range(400):
        match chance.choice("aaaattkkcr"):
            case "a":
                outbox.add(chance.choice(list(Lane)[1:]), "topic", b"%d" % (added := added + 1))
            case "t":
                flying += outbox.take(2)
            case "k" if flying:
                before = outbox.count
                outbox.accept(row := flying.pop(0))
                accepted += [row.body] * (before - outbox.count)
            case "c":
                store.commit(chance.choice([ROOMY, 300]))
            case "r":
                flying.clear()
                outbox.rewind()
    store.commit(ROOMY)
    outbox.rewind()
    left = bodies(outbox)
    assert outbox.count == len(left)
    assert len({*accepted, *left}) == len(accepted) + len(left) == added - outbox.drops.total()
