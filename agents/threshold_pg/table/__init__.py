"""The method without a graph: tables over the ages, or features that pool them."""
