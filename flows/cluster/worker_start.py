"""What a local worker imports as it starts, while the run is still waiting for its Prefect server."""

from importlib import import_module

from ..collector import collector_paused

with collector_paused():
    for _module in ("priceopt.planning", "priceopt.publishing", "priceopt_flows.cluster.worker"):
        import_module(_module)
