"""Rules, the training loop and testing."""
