"""The follower's optimal answers that are worst for the leader."""
