"""The stands: their ground, and the value of each attribute that the model needs."""
