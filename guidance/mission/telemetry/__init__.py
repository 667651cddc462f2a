"""The bodies of the messages that a survey publishes. See docs/messages.md."""
