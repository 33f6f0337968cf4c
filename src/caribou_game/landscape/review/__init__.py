"""A look at a landscape before any solve: its summary, and what seems wrong with it."""
