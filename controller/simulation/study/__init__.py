"""Runs many backtests, on this machine or on a cluster.

`parts.py` expands a study file into one part for each combination. `jobs.py` packs a part with its tables,
and caches its result under a digest of its inputs. `runners.py` hands the jobs to processes or to Dask.
"""
