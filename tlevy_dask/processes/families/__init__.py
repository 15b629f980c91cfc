"""The named families, one to a file, each registered in ``tlevy_dask/_families.py``.

A family is a frozen dataclass. Its fields are its parameters, annotated with their domains and
scales. Its method ``_define`` returns the triplet or the joint law that the parameters stand for.
"""
