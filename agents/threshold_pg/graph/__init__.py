"""The method that is told who hears whom."""
