"""Demand at given parameters, and the prices that firms set against it."""
