"""The planner's hot loops, compiled by Numba, and the arrays that they work on."""
