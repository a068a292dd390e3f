"""The one way to fit a likelihood: parameters, searches, standard errors and intervals."""
