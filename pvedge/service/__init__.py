"""The daemon: configuration, scheduling, wiring and systemd."""
