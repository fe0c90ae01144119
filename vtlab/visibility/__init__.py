"""Private: what a table says of other viewing conditions, and whether to believe it."""
