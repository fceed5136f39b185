"""The bus, the drivers and the device profiles."""
