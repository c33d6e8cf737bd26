"""Simulated water mains: a built-in pipeline, and paths through EPANET models."""
