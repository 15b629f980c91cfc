"""The list of named laws that ``tlevy models`` prints."""

from typing import Any

from tlevy_dask.processes import formula_of, models, parameters_of


def catalogue() -> dict[str, dict[str, Any]]:
    """Return the formula and the parameters of each law, as strict JSON."""
    return {
        name: {
            "formula": formula_of(model),
            "parameters": {
                key: {
                    "range": str(parameter.domain),
                    "required": parameter.required,
                    "default": parameter.default,
                }
                for key, parameter in parameters_of(model).items()
            },
        }
        for name, model in models().items()
    }
