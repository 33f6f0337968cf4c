"""What every solve runs on: its options, its clock and one interface to the MIP solvers."""
