"""A solar array and the devices around it, simulated cell by cell."""
