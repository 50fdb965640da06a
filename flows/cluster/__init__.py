"""The Dask side of a run.

Prefect shows a run, and Dask does its work. `tasks` names each stage and region in the UI. `connection` starts or
joins the cluster, and fans a region out as prepare -> one future for each GPA start -> finish. `worker` is what runs on
the other side. Every piece of work may be repeated, so a worker that dies changes no price.
"""
