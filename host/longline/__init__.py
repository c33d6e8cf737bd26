"""Host tools for Longline sensor networks."""
