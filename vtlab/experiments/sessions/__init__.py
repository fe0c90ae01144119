"""The trial loop, its settings and its log."""
