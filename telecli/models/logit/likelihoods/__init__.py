"""The logit's likelihoods as objectives, and their maximisation."""
