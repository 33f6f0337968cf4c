"""The checked domain: a range's tables and settings, and what follows from them alone."""
