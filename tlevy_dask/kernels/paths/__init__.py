"""TEMPORARY ALIAS"""

# ruff: noqa
