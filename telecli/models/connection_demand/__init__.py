"""Bandwidth, volume and idle time of internet connections: Beckert (2005)."""
