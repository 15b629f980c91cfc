"""The step lengths that a sampler is to serve, and the making of samplers for those lengths.

``base.py`` has the interface `Steps`. It is implemented for one length in ``fixed.py``, for a range
of lengths in ``step_range.py``, and for quasi-Monte Carlo in ``qmc.py``. Which law to draw, and by
which method, is decided in ``choice/``.
"""
