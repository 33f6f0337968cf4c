"""The effort that the methods for footprint limits make. It is counted, so that no result depends on a clock."""

#: Sweeps of annealing over the open sites.
SWEEPS = 350
#: Iterations of the Lagrangian method for a bound, and for adapting that to one pattern.
ITERATIONS, ITERATIONS_AT_A_PATTERN = 150, 25
#: The node limit of the first MIP with a footprint block for one FMU's harvest.
FIRST_NODES = 300
