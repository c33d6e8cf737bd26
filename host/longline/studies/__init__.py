"""Scheduler and decoder run together over recorded readings, without radios."""
