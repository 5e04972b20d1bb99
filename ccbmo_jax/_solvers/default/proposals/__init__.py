"""The ways in which the leader moves a pair. Each is a part, and `choice` lists those in use."""
