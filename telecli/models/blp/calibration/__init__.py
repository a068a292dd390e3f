"""Parameters chosen to meet margins, elasticities and diversions, with no instruments."""
