"""The diode circuit, the 12-parameter model and error metrics."""
