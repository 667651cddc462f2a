"""Turn the survey's state into the messages that it publishes, each when it is due. See docs/messages.md."""
