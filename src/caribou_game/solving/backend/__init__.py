"""What every solve relies on: its options, limits on time and effort, worker processes and the MIP solvers.

The *incumbent* is the best solution found so far, and a *bound* is a value that no solution can exceed. A *kernel* is
an inner loop that numba compiles and Python calls. A *subroutine* is one that only compiled code calls.
"""
