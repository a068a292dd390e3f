"""Two players whose yes/no decisions depend on each other: Huang (2013)."""
