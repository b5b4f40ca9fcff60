"""Solve a problem on what was compiled and analysed for one that differed only in its numbers."""
