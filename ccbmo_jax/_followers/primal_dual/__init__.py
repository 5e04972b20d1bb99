"""Large followers with many linear constraints, by a first-order method that forms no matrix."""
