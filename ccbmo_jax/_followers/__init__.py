"""Solving one follower: its QP, SQP and integers, its differentiable answer, and `verify`."""
