"""Measuring a monitor and writing its display file."""
