"""The GMM estimator: share inversion, criterion, search and windows."""
