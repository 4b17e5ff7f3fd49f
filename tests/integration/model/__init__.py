"""A naive model of the daemon, and a driver that compares the two on random requests.

The model has no graph: it evaluates every computed and watcher again after each change.
"""
