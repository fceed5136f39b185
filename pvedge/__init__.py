"""I-V curve monitoring for solar arrays."""
