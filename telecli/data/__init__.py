"""Reading and checking tables, and formulas."""
