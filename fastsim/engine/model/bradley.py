"""Bradley's (1978) criteria for how far an error rate may lie from its nominal value."""

BANDS = {"liberal": (0.5, 1.5), "stringent": (0.9, 1.1)}


def bradley(lower: float, upper: float, alpha: float, criterion: str) -> str:
    """The verdict on an error rate that lies between these limits."""
    least, most = (round(alpha * share, 15) for share in BANDS[criterion])
    if upper < least or lower > most:
        return "conservative" if upper < least else "liberal"
    return "robust" if least <= lower and upper <= most else "undecided"
