"""Speed beside a peer; see docs/speed.md."""
