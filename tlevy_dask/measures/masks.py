"""Arithmetic in which a mask such as ``(x > 0) *`` gives 0, whatever it multiplies."""

from typing import Any

import numpy as np


class ZeroAbsorbs(np.ndarray[Any, Any]):
    """An array for which 0 times NaN or inf is 0, and so is 0 over NaN.

    A user's formula is run on one where plain numbers gave NaN, as a power of a negative does.
    """

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        plain = [np.asarray(item) if isinstance(item, ZeroAbsorbs) else item for item in inputs]
        if "out" in options:  # as in `y *= x > 0`, which binds y to what is returned
            if "where" in options:
                plain_out = tuple(np.asarray(item) for item in options["out"])
                return getattr(ufunc, method)(*plain, **options | {"out": plain_out})
            options.pop("out")
        result = getattr(ufunc, method)(*plain, **options)
        if method != "__call__" or isinstance(result, tuple):
            return result
        if ufunc is np.multiply:
            result = np.where(np.equal(plain[0], 0) | np.equal(plain[1], 0), 0, result).astype(
                np.result_type(result)
            )
        elif ufunc is np.divide:
            result = np.where(np.equal(plain[0], 0) & np.isnan(plain[1]), 0, result)
        return np.asarray(result).view(ZeroAbsorbs)
