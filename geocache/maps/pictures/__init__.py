"""Drawing a map: its stations, a backdrop under them, and a radio's signal."""
