"""The inputs: tables, settings, their checks, and what follows from them alone."""
