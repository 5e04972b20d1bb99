"""A follower whose variables fall into blocks that never meet, which are solved as one batch."""
