"""The forms that a case can take."""

SLOW = {"replicates": 15_000}


class Draws:
    """A generator's hashes: of its data sets, and of its true values."""

    def __init__(self, digits, truth, /, **parameters):
        self.digits, self.truth, self.values = digits, truth, parameters


class Pin:
    """A method's hash, on the data sets of one generator or of a list of them."""

    def __init__(self, digits, data, /, **options):
        self.digits, self.values = digits, options
        self.data = data if isinstance(data, list) else [data]


class Size:
    """A method on large data sets under its null, where it rejects 5% of them.

    A test that has another size even in the limit states it as `limit`. Those below come from
    2 × 10⁷ draws, in NumPy, of the normal law that the table tends to.
    """

    def __init__(self, data, /, *, limit=0.05, replicates=100_000, **options):
        self.data, self.limit, self.replicates, self.values = data, limit, replicates, options


class Covers:
    """A method on large data sets of its own model, where each term's limits and error are right.

    `truth` has the true values that the generator does not know.
    """

    def __init__(self, data, /, *, truth=None, replicates=4000, **options):
        self.data, self.truth, self.replicates, self.values = data, truth, replicates, options


class Entry:
    def __init__(self, *cases, revision):
        self.cases, self.revision = cases, revision
