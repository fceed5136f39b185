"""Setting a site up: its configuration, checks, field calibration and the acceptance run."""
