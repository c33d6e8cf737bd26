"""Boots a Longline board."""
