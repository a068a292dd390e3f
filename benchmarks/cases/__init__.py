"""One module per case: `run(scratch)` yields rows."""
