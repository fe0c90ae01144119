"""Verdicts and tolerances of pictures, with their reports, and the map."""
