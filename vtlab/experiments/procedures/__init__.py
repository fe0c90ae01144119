"""What to ask next: the procedures, their priors and their scales."""
