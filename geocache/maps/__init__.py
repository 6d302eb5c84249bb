"""Real maps: stations, areas and user densities from the files that people have."""
