from meterwatch_trainer.simulator.school import School
from meterwatch_trainer.training import train


def test_progress_counts_the_steps_that_are_taken_when_a_skipped_channel_has_no_readings():
    school, shown = School(channels=("electricity", "gas")), []
    history = school.history("2025-01-06", "2025-01-08").only("electricity")
    skip = {("forecast", "electricity"), ("forecast", "gas")}
    train(school.site, history, skip=skip, progress=lambda _, done, total: shown.append((done, total)))
    assert shown == [(done, len(shown)) for done in range(len(shown))]
