"""The queues between stations and users."""
