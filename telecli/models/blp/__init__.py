"""Random-coefficient demand and marginal costs from market shares."""
