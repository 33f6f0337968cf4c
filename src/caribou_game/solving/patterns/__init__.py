"""Which patches to protect: the ways to solve a model, and the choice among them."""
