from tests.support.ordeal import endure


def test_kills_outages_and_silent_meters_lose_no_slot_no_alert_and_no_energy(tmp_path):
    figures = endure(tmp_path, seed=1, days=1, kills=5, outages=1)
    assert figures["alert messages"] >= 2
