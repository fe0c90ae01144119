"""Private: the JPEG 2000 Part 1 encoder, and the tools that read its files."""
