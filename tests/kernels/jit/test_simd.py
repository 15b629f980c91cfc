import platform
import re

import llvmlite.binding
import numba
import numpy as np
import pytest

from tests.kernels.formulas import compiled
from tests.samplers.examples import SAMPLERS
from tlevy_dask.kernels.batch import attempt, thread_batch
from tlevy_dask.kernels.jit.compiler import kernel_options
from tlevy_dask.kernels.jit.simd import fma

HAS_AVX2 = platform.machine() == "x86_64" and llvmlite.binding.get_host_cpu_features().get("avx2")


def test_a_product_and_a_sum_are_fused_only_when_asked():
    x = np.array([1 + 2.0**-30])
    fused, apart = compiled(lambda x: (fma(x, x, -1.0), x * x - 1.0), float, float)(x)
    assert (fused[0], apart[0]) == (2.0**-29 + 2.0**-60, 2.0**-29)


def test_a_formula_that_branches_is_refused():
    with pytest.raises(TypeError, match="cannot branch"):
        compiled(lambda x: x if x > 0.0 else -x)(np.ones(3))


@pytest.mark.skipif(not HAS_AVX2, reason="reads x86 assembly")
def test_a_proposal_is_vector_code_that_calls_no_maths_library():
    kernel = numba.njit(**kernel_options())(
        lambda law, batch, n, key: attempt(law, batch, n, 0, key)
    )
    kernel(SAMPLERS["rejection"].constants, thread_batch(), 16, 0)
    assembly = kernel.inspect_asm(kernel.signatures[0])
    assert len(re.findall(r"vfmadd\d+pd.*%[yz]mm", assembly)) > 50
    assert len(re.findall(r"vpmuludq.*%[yz]mm", assembly)) >= 18
    assert not re.search(r"[$\s](log|exp|sin|cos|pow|fma)(@PLT|,|$)", assembly, re.MULTILINE)
