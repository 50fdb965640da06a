"""The Prefect side: the server that records runs, and `priceopt serve`.

`connection` joins a server or starts one as a child `process`. `serving` registers a root's deployments and executes
their runs. Beside it, `watcher` keeps Prefect's states true to the root, which alone records what is published, and
`reports` shows a run's report to those who can see the run.
"""
