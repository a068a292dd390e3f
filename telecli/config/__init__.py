"""YAML to frozen pydantic values, with errors that give file and line."""
