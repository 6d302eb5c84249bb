"""Making arrays under compiled kernels behave as Mesa's tools expect."""
