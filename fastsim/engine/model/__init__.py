"""What all stages pass around: the resolved study, and tallies. It imports no other stage."""
