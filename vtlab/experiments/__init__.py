"""Private: procedures, sessions and their logs, observers, the screen, and calibration."""
