"""Private: what a table says of other viewing conditions."""
