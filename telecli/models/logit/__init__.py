"""Individual choices among alternatives: Thacker (2016), chapter II."""
