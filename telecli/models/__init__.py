"""One package per model, all laid out alike; see docs/architecture.md."""
