"""From parameters to predicted frequencies, and their slopes."""
