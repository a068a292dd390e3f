"""From the products and agents tables to checked formulas and consumers."""
