"""Paths that earlier releases documented or saved."""
