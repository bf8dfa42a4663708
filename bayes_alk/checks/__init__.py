"""What the samples say of the assumptions behind a key."""
