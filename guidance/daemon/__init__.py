"""The process around the core: its loop, its worker processes, its outputs to autopilots, and systemd."""
