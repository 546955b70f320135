"""Bradley's (1978) criteria for how far an error rate may lie from its nominal value."""

BANDS = {"liberal": (0.5, 1.5), "stringent": (0.9, 1.1)}
VERDICTS = {"conservative", "liberal", "robust", "undecided"}


def judged(lower: float, upper: float, alpha: float | None, level: float | None, band: str) -> str:
    """Of a coverage if it has a nominal `level`, and else of an error rate."""
    if level is not None:
        return bradley(1 - upper, 1 - lower, 1 - level, band)
    assert alpha is not None
    return bradley(lower, upper, alpha, band)


def bradley(lower: float, upper: float, alpha: float, criterion: str) -> str:
    """The verdict on an error rate that lies between these limits."""
    least, most = (round(alpha * share, 15) for share in BANDS[criterion])
    if upper < least or lower > most:
        return "conservative" if upper < least else "liberal"
    return "robust" if least <= lower and upper <= most else "undecided"
