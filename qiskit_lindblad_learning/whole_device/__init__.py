"""One experiment for idling and every gate, and the one model that their results make."""
