"""Private: distortion patterns, and the panels that show them."""
