"""The PsychoPy window, its checks, and the person in front of it."""
