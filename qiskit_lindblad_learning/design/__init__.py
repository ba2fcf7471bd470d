"""Times, settings, frames, budgets and the forecast."""
