"""A psychometric function, for anyone's data."""
