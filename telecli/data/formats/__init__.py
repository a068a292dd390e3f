"""Readers of the formats that are not plain text. Each imports its library late."""
