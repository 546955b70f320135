from ._data import read_data as read_data
from ._records import read_records as read_records
from ._table import read_table as read_table
from ._toml import read_toml as read_toml
