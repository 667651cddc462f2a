"""From fixes and readings to supports: is each sensor alive, where was each reading taken, what does kriging see."""
