"""What can be exported, and in which formats."""

from lapht.errors import InputError, suggest

# The formats of each item, its default first, with the endings that choose them.
FORMATS: dict[str, dict[str, tuple[str, ...]]] = {
    "gauge": {"nersc": (), "ildg": ()},
    "perambulators": {"easydistillation": ()},
    "card": {"toml": (".toml",)},
    "configurations": {"csv": (".csv",), "json": (".json",)},
    "plaquettes": {"npy": (".npy",)},
    "history": {"csv": (".csv",), "npy": (".npy",)},
    "eigenvalues": {"npy": (".npy",)},
    "correlators": {"npy": (".npy",), "csv": (".csv",), "pyerrors": (".json", ".gz"), "sigmond": (".h5", ".hdf5")},
    "rescaled": {"json": (".json",)},
    "energies": {"json": (".json",), "csv": (".csv",), "pyerrors": (".gz",)},
    "samples": {"json": (".json",), "csv": (".csv",), "npy": (".npy",)},
    "scattering": {"json": (".json",), "csv": (".csv",)},
    "spectrum": {"json": (".json",)},
}
FOLDERS = ("gauge", "perambulators")


def format_of(item: str, asked: str | None, ending: str) -> str:
    if item not in FORMATS:
        raise InputError(f"there is no export '{item}'; {suggest(item, FORMATS)}")
    formats = FORMATS[item]
    known = item not in FOLDERS and any(ending in own for others in FORMATS.values() for own in others.values())
    chosen = asked or next((name for name, own in formats.items() if ending in own or not known), ending)
    if chosen not in formats:
        raise InputError(f"{item} cannot be written as {chosen}; --format may be {', '.join(formats)}")
    return str(chosen)
