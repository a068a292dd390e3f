"""What a fit implies: substitution, markups, welfare and diagnostics."""
