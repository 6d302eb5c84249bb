"""A station serves the users within its range."""
