"""What the table method and the graph method share."""
