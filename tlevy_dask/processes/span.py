"""TEMPORARY ALIAS"""

# ruff: noqa
from tlevy_dask.processes.steps.step_range import StepRange as Span
