"""Figures, and the one-file HTML reports that hold them."""
