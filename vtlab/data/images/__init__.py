"""Image files: one type, and a reader for each family of formats."""
