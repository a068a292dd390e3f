"""The run folder: atomic writes, resume, format version."""
