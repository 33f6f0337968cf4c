"""What every solve relies on: its options, limits on time and effort, worker processes and the MIP solvers."""
