"""TEMPORARY ALIAS"""
# ruff: noqa
from tlevy_dask.samplers.qmc.sampler import QmcSampler as Construction, QmcRandomPart as Drawn
from tlevy_dask.samplers.qmc.inversion import QmcInversion as Quantiles, QmcGridInversion as Grids, QmcSurfaceInversion as Surface
from tlevy_dask.samplers.qmc.inversion import QmcShortStepInversion as Thinned, QmcBrownianSteps as Normals, QmcShifted as Moved
from tlevy_dask.samplers.qmc.bridges import QmcBrownianBridge as BrownianBridge, QmcGammaBridge as GammaBridge, bisections as halvings
from tlevy_dask.samplers.qmc.composites import QmcLinear as Linear, QmcNormalMixture as Mixture, QmcSpherical as Spherical
from tlevy_dask.samplers.qmc.importance import inversion_terms as terms_of
