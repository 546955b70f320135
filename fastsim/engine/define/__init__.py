"""From a study file or a call to the resolved study. Every fault in a definition is found here."""
