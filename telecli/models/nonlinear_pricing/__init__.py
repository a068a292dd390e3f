"""Carrier, plan and calling time under nonlinear tariffs: Huang (2007)."""
