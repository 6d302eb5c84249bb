"""The stations, reach, users and demand that all policies and replications share."""
