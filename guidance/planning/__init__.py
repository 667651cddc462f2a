"""Find the best legal route. The search is slow, so the daemon runs it in a worker process.

The loop shares only plain data with it: `problem`, `request`, `plan`, `route`, `turns`, `stopping`, `notes`.
"""
