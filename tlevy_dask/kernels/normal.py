"""TEMPORARY ALIAS"""

# ruff: noqa
from tlevy_dask.kernels.gamma import GammaConstants
from tlevy_dask.kernels.inverse_gaussian import InverseGaussianConstants
from tlevy_dask.kernels.standard_normal import NormalConstants
