"""The sample gate, fault signatures, soiling and alert state."""
