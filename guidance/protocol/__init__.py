"""What the daemon sends and receives over ZeroMQ, as types. See docs/messages.md and docs/control.md."""
