"""What an experiment found, with its tables and pictures. Nothing here runs a policy."""
