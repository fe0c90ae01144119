"""Coding one code-block (ISO/IEC 15444-1, Annexes C and D)."""
