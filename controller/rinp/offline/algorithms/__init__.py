"""One module for each algorithm that a user can choose."""
