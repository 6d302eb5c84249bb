"""The reach of a request that collects from stations until a deadline."""
