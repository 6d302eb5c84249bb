"""What every file and picture that geocache writes has in common."""
