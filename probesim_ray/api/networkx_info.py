"""What NetworkX reads at its own import, and so must be light."""

from typing import Any


def backend_info() -> dict[str, Any]:
    return {
        "backend_name": "probesim",
        "project": "probesim-ray",
        "package": "probesim_ray",
        "short_summary": "Index-free SimRank with an error bound, for large graphs.",
        "functions": {
            "simrank_similarity": {
                "additional_docs": "Small graphs are solved to `tolerance`, "
                "and larger ones to `eps`.",
                "additional_parameters": {
                    "eps : float, optional": "The largest error of a score, 0.05 by default.",
                    "delta : float, optional": "The chance that a source errs by more.",
                    "seed : int, optional": "The same seed gives the same scores.",
                },
            }
        },
    }
