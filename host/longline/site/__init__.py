"""The site, and the files that users write."""
