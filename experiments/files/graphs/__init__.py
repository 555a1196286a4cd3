"""The one reader of graph files. It can be told anything, and refuses to choose between two readings."""
