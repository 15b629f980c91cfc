"""TEMPORARY ALIAS"""
# ruff: noqa
