"""The search for a pattern on any graph and under any linear rules."""
