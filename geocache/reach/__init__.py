"""Which stations can serve a request."""
