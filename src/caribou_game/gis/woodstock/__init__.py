"""The sections of a Woodstock model, as curves, regrowth and operability."""
