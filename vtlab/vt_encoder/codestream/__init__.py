"""The structure around the coded blocks: packets, markers and boxes (Annexes A, B and I)."""
