"""The files of Stata, SPSS and SAS, read by pyreadstat, and Parquet files, read by PyArrow."""

import io
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from fastsim.core.errors import InputError
from fastsim.core.memory import is_out_of_memory
from fastsim.io._sheet import check_size, check_unpacked
from fastsim.io._text import Source

# The program, pyreadstat's name for the format, and how such a file starts.
_SIGNATURES = (
    ("Stata", "dta", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01"),
    ("SPSS", "sav", rb"\$FL[23]@\(#\)"),
    ("SAS", "sas7bdat", rb"\0{12}\xc2\xea\x81\x60"),
    ("SAS", "xport", rb"HEADER RECORD\*{7}LIB"),
)


@dataclass
class Dataset:
    """Typed columns, with the label of each value for those that have value labels."""

    frame: pd.DataFrame
    labels: Mapping[str, Mapping[Any, str]] = field(default_factory=dict)


def open_dataset(path: Source, raw: bytes, encoding: str | None) -> Dataset | None:
    """None if the file is of none of these formats. Codes that it declares missing are NaN."""
    if raw.startswith(b"PAR1") and b"\0" in raw[:100]:
        return _parquet(raw)
    for program, form, start in _SIGNATURES:
        if re.match(start, raw):
            return _readstat(Path(path).expanduser(), raw, encoding, program, form)
    return None


def _readstat(path: Path, raw: bytes, encoding: str | None, program: str, form: str) -> Dataset:
    import pyreadstat

    read = getattr(pyreadstat, f"read_{form}")
    try:
        _, about = read(io.BytesIO(raw), encoding=encoding, metadataonly=True)
        check_size(about.number_rows or 0, about.number_columns)
        frame, about = read(io.BytesIO(raw), encoding=encoding)
        labels = about.variable_value_labels
        if program == "SAS" and (catalog := _catalog(path)):
            formats = pyreadstat.read_sas7bcat(str(catalog), encoding=encoding)[1].value_labels
            labels = {name: formats.get(key, {}) for name, key in about.variable_to_label.items()}
    except InputError:
        raise
    except (
        pyreadstat.ReadstatError,
        pyreadstat.PyreadstatError,
        ValueError,
        OverflowError,
    ) as error:
        raise InputError(
            f"the file cannot be read as one of {program} ({error}). If its text is at fault, give "
            "--encoding, such as cp1252; otherwise save it again, or as CSV."
        ) from None
    single = [name for name, kind in about.readstat_variable_types.items() if kind == "float"]
    return Dataset(frame.astype(dict.fromkeys(single, "float32")), labels)


def _catalog(path: Path) -> Path | None:
    """SAS keeps value labels in a file of their own."""
    beside = path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")
    return next(filter(Path.is_file, beside), None)


def _parquet(raw: bytes) -> Dataset:
    try:
        import pyarrow.parquet
    except ImportError as error:
        if is_out_of_memory(error):
            raise
        raise InputError(
            "a Parquet file needs PyArrow. Install it with: pip install pyarrow (or install "
            "fastsim with its extra, '.[parquet]')."
        ) from None
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(raw))
        about = file.metadata
        check_size(about.num_rows, about.num_columns)
        check_unpacked(sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups)))
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
        is_labelled = any(frame.index.names) or frame.index.dtype.kind not in "iu"
        return Dataset(frame.reset_index(drop=not is_labelled))
    except (InputError, MemoryError):
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError) as error:
        raise InputError(
            f"the file cannot be read as Parquet ({error}). Save it again, or as CSV."
        ) from None
