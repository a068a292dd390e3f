"""What each command does. The same functions are the Python API."""
