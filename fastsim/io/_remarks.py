"""What the reader has to say of a file. `fastsim.data.source` keeps it with the frame."""

from dataclasses import dataclass, field

from fastsim.display.tables import name_places


@dataclass
class Remarks:
    """`about` gives the column of each sentence that concerns only one."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    about: dict[str, str] = field(default_factory=dict)
    spellings: dict[str, dict[str, tuple[float, list[int]]]] = field(default_factory=dict)
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)
    # Of a first column that only counted the rows, and was dropped.
    first_row_number: int | None = None

    def note(self, text: str, column: str | None = None, risky: bool = False) -> None:
        """Say what was done. If that is `risky`, it is a warning as well."""
        self.notes.append(self._tied(text, column))
        if risky:
            self.warn(text, column)

    def warn(self, text: str, column: str | None = None) -> None:
        self.warnings.append(self._tied(text, column))

    def _tied(self, text: str, column: str | None) -> str:
        if column is not None:
            text = f"In column '{column.strip()}', {text}"
            self.about[text] = column
        return text


def name_lines(lines: list[int]) -> str:
    return name_places("line", lines)
