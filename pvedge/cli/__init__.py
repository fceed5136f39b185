"""The command line. Heavy imports stay inside the command functions."""
