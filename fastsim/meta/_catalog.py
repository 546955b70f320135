"""This family's generators and methods by name, as "module:Class", loaded on first use."""

GENERATORS: dict[str, str] = {}
METHODS: dict[str, str] = {}
