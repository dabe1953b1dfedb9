"""The energy table, and aligned text in general."""

from collections.abc import Mapping, Sequence
from math import floor, log10
from typing import Any

_POOR_FIT = 0.01


def with_error(value: float, error: float) -> str:
    """Two digits of the error, as in 0.1638(20)."""
    if not error > 0:
        return f"{value:.6g}"
    decimals = max(0, 1 - floor(log10(float(f"{error:.1e}"))))
    digits = f"{error:.1f}" if decimals == 1 else str(round(error * 10**decimals))
    return f"{value:.{decimals}f}({digits})"


def aligned(rows: Sequence[Sequence[object]]) -> str:
    cells = [list(map(str, row)) for row in rows]
    widths = [max(len(row[i]) for row in cells if i < len(row)) for i in range(max(map(len, cells)))]
    return "".join("  ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in cells)


def energy_table(names: Sequence[str], fits: Mapping[str, Mapping[str, Any]]) -> str:
    rows = [["fit", "a_t E", "chi2/dof", "p", "model", "range"]]
    for name in names:
        if (fit := fits.get(name)) is None:
            rows.append([name, "no result"])
            continue
        p = fit["p_value"]
        rows.append(
            [
                name,
                with_error(fit["energy"], fit["error"]),
                f"{fit['chi2']:.1f}/{fit['dof']}",
                "-" if p is None else f"{p:.2f}",
                fit["model"] + ", periodic" * fit["periodic"] + ", uncorrelated" * (not fit["correlated"]),
                "{} to {}".format(*fit["range"]),
                "poor fit" * (p is not None and p < _POOR_FIT),
            ]
        )
    return aligned(rows)
