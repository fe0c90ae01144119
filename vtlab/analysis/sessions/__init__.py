"""Reading stored sessions, and their flags."""
