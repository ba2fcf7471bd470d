"""Tests of what the model is missing."""
