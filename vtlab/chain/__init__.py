"""Private: the transforms, quantizers and coefficient models that stimuli and encoder share."""
