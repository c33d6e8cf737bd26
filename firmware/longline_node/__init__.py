"""Node and bridge firmware."""
