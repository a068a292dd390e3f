"""Carriers that set tariffs: their costs, and the Nash equilibrium of a scenario."""
