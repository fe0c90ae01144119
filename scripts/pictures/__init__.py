"""Remakes the manual's pictures. Run `python -m scripts.pictures`, after `bash scripts/setup`."""
