"""The Dask side of a run: starting or joining a cluster, and fanning regions and GPA starts out over it."""
