"""The independent verifier. It shares no calculation with the models or the solvers."""
