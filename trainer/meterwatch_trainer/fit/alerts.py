"""alerts."""

from meterwatch.site import Channel
from meterwatch_trainer.fit.fitted import Fitted, Material, TooLittleHistory


def fit(material: Material, channel: Channel) -> Fitted:
    raise TooLittleHistory("not built")
