"""What a fitted logit implies: effects, values, profiles and predictions."""
