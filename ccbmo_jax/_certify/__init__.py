"""Checking a front on the host before it is returned."""
