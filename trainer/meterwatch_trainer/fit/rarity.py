"""rarity."""

from meterwatch_trainer.fit.fitted import Fitted, Material, TooLittleHistory


def fit(material: Material) -> Fitted:
    raise TooLittleHistory("not built")
