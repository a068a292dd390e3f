"""Micro moments: what surveys say of who buys what, and of second choices."""
