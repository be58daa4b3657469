"""What the algorithms share: base classes, parameters, and the state of one run."""
