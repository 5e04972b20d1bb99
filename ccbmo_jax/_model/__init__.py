"""What a user defines: the problem, its variables and functions, and their structure."""
