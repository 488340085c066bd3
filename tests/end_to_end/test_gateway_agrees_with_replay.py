from meterwatch_trainer.simulator.school import School
from meterwatch_trainer.training import train
from tests.support.playback import play


def test_a_school_played_over_modbus_gives_its_true_totals_and_the_alerts_and_forecasts_of_replay(tmp_path):
    school = School(channels=("electricity", "water"))
    (tmp_path / "school.bundle").write_bytes(train(school.site, school.history("2025-01-06", "2025-03-10")))
    leaking = school.with_fault("leak", "water", "2025-03-10 20:00", hours=14)
    run = play(
        tmp_path, school.document(), leaking.history("2025-03-10", "2025-03-12"), tmp_path / "school.bundle"
    )
    assert len(run["days"]) == 4
    assert max(run["days"]) < 0.001
    (alerts, replayed_alerts), (forecasts, replayed_forecasts) = run["alerts"], run["forecast"]
    assert "leak" in {alert["kind"] for alert in alerts}
    assert alerts == replayed_alerts
    assert len(forecasts) == 2 * 48
    assert forecasts == replayed_forecasts
