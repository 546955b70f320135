"""Users' own generators and methods, wrapped into the contract of the built-in ones."""
