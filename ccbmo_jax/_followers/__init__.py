"""Solving one follower: its QP, SQP and integers, its noise, and its differentiable answer."""
