"""How results look: text tables, records and the style of plots."""
