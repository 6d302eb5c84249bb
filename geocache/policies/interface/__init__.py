"""What every policy declares and provides, and what all families share."""
