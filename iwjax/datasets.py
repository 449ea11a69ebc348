"""Small published data sets, as arrays of times in the order printed."""

import numpy as np

__all__ = ["appliance_cords", "flood_levels", "guinea_pigs"]


def guinea_pigs() -> np.ndarray:
    """Days survived by 72 guinea pigs given tubercle bacilli.

    From Bjerkedal (1960), as printed by Kundu and Howlader (2010).
    """
    return _parse(
        "12 15 22 24 24 32 32 33 34 38 38 43 44 48 52 53 54 54 55 56 57 58 58 59 60 60 60 60 61 62 "
        "63 65 65 67 68 70 70 72 73 75 76 76 81 83 84 85 87 91 95 96 98 99 109 110 121 127 129 131 "
        "143 146 146 175 175 211 233 258 258 263 297 341 341 376"
    )


def appliance_cords() -> np.ndarray:
    """Hours to the first 9 failures among 12 appliance cords, as printed by Kundu and Raqab."""
    return _parse("57.5 77.8 88.0 98.4 102.1 105.3 139.3 143.9 148.0")


def flood_levels() -> np.ndarray:
    """The Susquehanna's highest flow at Harrisburg in each four years from 1890 to 1969.

    In millions of cubic feet a second. From Dumonceaux and Antle (1973), as printed by Seo and
    Kim (2014).
    """
    return _parse(
        "0.654 0.613 0.315 0.449 0.297 0.402 0.379 0.423 0.379 0.324 "
        "0.269 0.740 0.418 0.412 0.494 0.416 0.338 0.392 0.484 0.265"
    )


def _parse(text: str) -> np.ndarray:
    return np.array(text.split(), dtype=float)
