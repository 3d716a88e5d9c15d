"""Floods with forged sources: as runs, and in bulk for `compare`, the soak and `bench`."""
