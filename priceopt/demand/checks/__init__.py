"""Actual beside predicted: held-out weeks, past price steps and published plans. Nothing here decides a price."""
