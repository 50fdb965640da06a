"""The long-lived parts: the Prefect server, `priceopt serve` with its watcher, and the server of reports."""
