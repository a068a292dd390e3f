"""The five papers' tables and figures, in their own layout, from synthetic data."""
