"""A logit whose coefficients follow random walks: Thacker (2016), chapter III."""
