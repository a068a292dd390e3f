"""The costs of entering, releasing and keeping products, from a panel of products."""
