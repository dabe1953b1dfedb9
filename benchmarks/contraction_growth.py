"""How `lapht correlate` grows with ten times the time slices, and with ten times the channels, on the ρ campaign."""

import re
import shutil
import tempfile
from itertools import product
from pathlib import Path

from lapht.bench.commands import CARDS, watched

ENSEMBLE = "[ensemble.generate]\nlattice = [8, 8, 8, {}]\nbeta = 6.0\nthermalize = 5\nconfigurations = 1\n"


def card(times: int, copies: int) -> str:
    """Each copy of the ρ channels has other displaced operators."""
    text = (CARDS / "campaign.toml").read_text(encoding="utf-8")
    head, channels = text[text.index("[action]") : text.index("[channels.pion_0]")], text[text.index("[channels.d0") :]
    for length, index in list(product((3, 1, 2, 4, 5), (0, 1)))[:copies]:
        renamed = channels.replace("[channels.", f"[channels.D{length}_{index}_")
        head += re.sub(r"(SD|DDL)_0", rf"\g<1>_{index} D{length}", renamed)
    return ENSEMBLE.format(times) + head


def main() -> None:
    with tempfile.TemporaryDirectory() as temporary:
        folder, results = Path(temporary), Path(temporary) / "results"
        print("slices  channels  seconds  MiB")
        for times, copies in [(8, 1), (80, 1), (8, 10)]:
            (folder / "card.toml").write_text(card(times, copies), encoding="utf-8")
            for command in ("quarks", "correlate", "correlate"):  # the first contraction builds the kernels
                shutil.rmtree(results / "correlators", ignore_errors=True)
                usage = watched([command, "card.toml", "--output", "results"], folder, results)
            print(f"{times:6}  {10 * copies:8}  {usage.seconds:7.1f}  {usage.memory_bytes >> 20}", flush=True)


if __name__ == "__main__":
    main()
