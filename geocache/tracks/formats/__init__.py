"""One reader for each format of tracks."""
