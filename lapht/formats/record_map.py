"""sigmond's binary container: a header of XML, and records of doubles under keys of whole numbers."""

import zlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from lapht.errors import InputError
from lapht.formats.limits import MOST_NAMES, check_count

_START, _KEY_WORDS = 33, 24  # offsets count from the first


def words_text(words: tuple[int, ...]) -> str:
    return np.array(words, ">u4").tobytes().decode().strip(" \0")


class RecordMap:
    """A record is read only if it is asked for."""

    def __init__(self, path: Path) -> None:
        content = np.memmap(path, np.uint8, "r").view(np.ndarray)
        self._order, self._body = "<" if content[0] == ord("L") else ">", content[_START:]
        index, self._has_checksums = int(self._at(0, "u8")[0]), self._at(8, "u1")[0] == ord("Y")
        if not index:
            raise InputError("it has no index: sigmond did not finish writing it")
        self.header = self._at(13, "u1", int(self._at(9, "u4")[0])).tobytes().decode(errors="replace")
        count, size = self._at(index, "u8", 2).tolist()
        if size != 4 * _KEY_WORDS:
            raise InputError(f"it is damaged: its keys have {size} bytes, and sigmond's have {4 * _KEY_WORDS}")
        keys = self._at(index + 16, "u4", count * _KEY_WORDS).reshape(count, _KEY_WORDS)
        check_count(count, MOST_NAMES, "records")
        offsets = self._at(index + 16 + count * size, "u8", count).tolist()
        self.offsets = {tuple(key[1 : 1 + key[0]].tolist()): own for key, own in zip(keys, offsets, strict=True)}
        if len(self.offsets) < count or len(set(offsets)) < count or not all(0 < key[0] < _KEY_WORDS for key in keys):
            raise InputError("its index is damaged")

    def _at(self, offset: int, kind: str, count: int = 1) -> NDArray:
        if (end := offset + count * int(kind[1])) > len(self._body):
            raise InputError("it is cut off or damaged")
        return self._body[offset:end].view(self._order + kind)

    def read(self, key: tuple[int, ...]) -> NDArray:
        offset = self.offsets[key]
        size, count = int(self._at(offset, "u8")[0]), int(self._at(offset + 8, "u4")[0])
        if size != 4 + 8 * count:
            raise InputError(f"it is damaged: a record of {count} numbers states {size} bytes")
        if (
            self._has_checksums
            and zlib.crc32(self._at(offset, "u1", 8 + size).data) != self._at(offset + 8 + size, "u4")[0]
        ):
            raise InputError("it is damaged: a record does not have its checksum")
        return self._at(offset + 12, "f8", count).astype(float)
