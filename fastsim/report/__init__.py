"""Tables, plots and HTML, from the records of a summary."""
