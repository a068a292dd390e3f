"""Tables of individual choices, and the utility built on them. Both logits stand on this."""
