"""The schemes, by name."""

from lcsud.coding.errors import InputError
from lcsud.coding.schemes.base import Scheme
from lcsud.coding.schemes.bicec import BICEC
from lcsud.coding.schemes.coded_download import ZHONG_2023, ZHONG_2024
from lcsud.coding.schemes.coded_storage import REPLICATED, SCHEME_1, SCHEME_2, SCHEME_3, UNCODED, YANG_2018
from lcsud.coding.schemes.dual import DUAL_1, DUAL_2
from lcsud.coding.schemes.systematic import SYSTEMATIC
from lcsud.coding.schemes.yang_matmul import YANG_MATMUL

__all__ = [
    "BASELINES",
    "DUALS",
    "OURS",
    "SCHEMES",
    "Scheme",
    "require_transposable",
    "scheme_label",
    "scheme_named",
]

OURS = (SCHEME_1, SCHEME_2, SCHEME_3)
BASELINES = (YANG_2018, ZHONG_2023, ZHONG_2024, YANG_MATMUL)
"""The rest of the paper's Table I."""
DUALS = (DUAL_1, DUAL_2)
PRESETS = (REPLICATED, UNCODED)
SCHEMES = {scheme.name: scheme for scheme in (*OURS, SYSTEMATIC, *BASELINES, *PRESETS, *DUALS, BICEC)}


def scheme_named(name: int | str) -> Scheme:
    if str(name).lower() in ("mlcec", "hierarchical"):
        raise InputError("MLCEC is an assignment, and no scheme", 'pass assignment="hierarchical"')
    if str(name) not in SCHEMES:
        raise InputError(f"scheme must be one of {', '.join(SCHEMES)} or auto, not {name!r}")
    return SCHEMES[str(name)]


def scheme_label(scheme: str) -> str:
    return f"scheme {scheme}" if scheme.isdigit() else scheme


def require_transposable(scheme: str, for_gram: bool = False) -> None:
    if scheme in SCHEMES and not SCHEMES[scheme].transposed:
        able = ", ".join(name for name, kind in SCHEMES.items() if kind.transposed)
        so, otherwise = (", and so no Gram product", "") if for_gram else ("", ", or place A.T as well")
        raise InputError(
            f"scheme {scheme} has no transposed product{so}", f"place A with one of {able}{otherwise}"
        )
