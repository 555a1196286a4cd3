"""Read the files that users write, as their tools save them."""
