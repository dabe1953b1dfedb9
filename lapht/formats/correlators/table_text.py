"""The ways in which programs and people set out a table of correlators, brought to one."""

import re
from dataclasses import replace

from lapht.formats.correlators.headers import part_of, role_of, runs_in
from lapht.formats.limits import MOST_TABLE, check_count
from lapht.formats.table import TextTable, is_number, is_value, read_table

_REAL = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?"
_PAIR = re.compile(rf"\([ \t]*({_REAL})[ \t]*,[ \t]*({_REAL})[ \t]*\)")  # as C++ and Fortran write a complex number
_SPREADSHEET_ERROR = re.compile(r"\s*#(DIV/0!|N/A|VALUE!|REF!|NUM!|NAME\?|NULL!)")
_WORD = r"(?:cfg|cnfg|conf|config|configuration|traj|trajectory)(?:[ _]?(?:number|no|nr|id))?"
_HEADING = re.compile(rf"[#\s]*{_WORD}[\s:=_.,;#]*([0-9]{{1,9}})[\s:,;]*", re.IGNORECASE)


def table_of(text: str) -> tuple[TextTable, dict[int, int]]:
    """And by line, the numbers in headings such as "# cfg 1040"."""
    check_count(len(text), MOST_TABLE, "bytes of a table")
    if "(" in text:
        text = _PAIR.sub(lambda pair: f"({pair[1]}{'+' * (pair[2][0] not in '+-')}{pair[2]}j)", text)
    lines, headings = text.splitlines(), {}
    for n, line in enumerate(lines):
        if line[:1].isdigit():
            continue
        if _SPREADSHEET_ERROR.match(line):  # it is no comment
            lines[n] = line.lstrip(" #")
        elif match := _HEADING.fullmatch(line):
            lines[n], headings[n + 1] = "", int(match[1])
        elif match := re.match(r"\s*(%+|//|!)", line):
            lines[n] = "#" + line[match.end() :]
        elif match := re.fullmatch(r"\s*[\[{]+([^\[\]{}]*[0-9][^\[\]{}]*)[\]}]+,?\s*", line):
            lines[n] = match[1]
    headings |= _lone_numbers(lines)
    while lines and not re.search("[0-9]|nan", lines[-1], re.IGNORECASE) and any(map(_is_data, lines[-9:-1])):
        lines.pop()  # a last word, such as "done"
    table = read_table("\n".join(_without_preamble(_with_one_header(lines))), is_value)
    return _with_numeric_header(_without_title(table, lines)), headings


def _without_title(table: TextTable, lines: list[str]) -> TextTable:
    """Words that name little, and are one too few or stand apart from the rows, are no header."""
    header = table.header or [""]
    if sum(map(bool, map(role_of, header))) > 1 or runs_in(header, range(len(header))):
        return table
    above = lines[table.lines[0] - 2] if table.lines[0] > 1 else ""
    is_title = len(_words(above)) < len(header) if not header[0] and above[:1].isalnum() else not above.strip()
    return replace(table, header=None) if is_title and not any(part_of(name)[1] for name in header) else table


def _lone_numbers(lines: list[str]) -> dict[int, int]:
    """Blanks whole numbers that stand alone above longer rows. One is a size, and several head their blocks."""
    lone = {
        n + 1: int(line) for n, line in enumerate(lines) if len(line) < 12 and re.fullmatch(r"\s*[0-9]{1,9}\s*", line)
    }
    if not lone or min(lone) > 20 or not all(n < len(lines) and len(_words(lines[n])) > 1 for n in lone):
        return {}
    if any(map(_is_data, lines[: min(lone) - 1])):
        return {}
    for n in lone:
        lines[n - 1] = ""
    return lone if len(lone) > 1 else {}


def _words(line: str) -> list[str]:
    """Beside semicolons or tabs, a comma is a decimal mark."""
    return [word.strip('"') for word in re.findall(r"[^\s;|]+" if ";" in line or "\t" in line else r"[^\s,|]+", line)]


def _with_one_header(lines: list[str]) -> list[str]:
    """A comment above the numbers is the header only if it has known names, and then nothing above it is."""
    is_header = False
    end = next((n for n, line in enumerate(lines) if not line.lstrip().startswith("#") and _is_data(line)), 0)
    for n in reversed(range(end)):
        words = _words(lines[n].lstrip(" #"))
        if is_header:
            lines[n] = ""
        elif lines[n].lstrip().startswith("#"):
            has_names = {"t", "configuration", "re"} & set(map(role_of, words)) or runs_in(words, range(len(words)))
            is_header = bool(has_names) and len(words) == len(_words(lines[end]))
            lines[n] = lines[n] * is_header
    return lines


def _is_data(line: str) -> bool:
    return 2 * sum(map(is_value, words := _words(line))) > len(words)


def _without_preamble(lines: list[str]) -> list[str]:
    """Blanks the settings above a table, such as "Nt 64", its sizes, and headers that come again further down."""
    filled = [n for n, line in enumerate(lines[:200]) if _words(line) and not line.lstrip().startswith("#")]
    last = next((own for line in reversed(lines) if any(map(is_value, own := _words(line))) and "#" not in line), [])
    is_fractional = not all(map(str.isdigit, last))
    for n in filled:
        words = _words(lines[n])
        numeric = sum(map(is_value, words))
        if len(words) > 1 and is_fractional and all(map(str.isdigit, words)) and n == filled[0]:
            rows = sum(bool(_words(line)) and not line.lstrip().startswith("#") for line in lines) - 1
            sizes = int(words[0][:12]), int(words[1][:12])
            if sizes[0] * sizes[1] == rows or (sizes[0] == rows and len(words) < len(last) - 1):
                lines[n] = ""
                continue
        if 0 < numeric < len(words) and not is_value(words[0]) and (is_value(last[0]) if last else False):
            if len(words) < len(last) - 1 or re.match(r"[^0-9]+[=:]", lines[n]) or len(words) == 2:
                lines[n] = ""
        elif numeric:
            break
        elif len(words) == len(last):
            lines[n + 1 :] = ["" if line == lines[n] else line for line in lines[n + 1 :]]
    return lines


def _plain_whole(cell: str) -> str:
    """ "12" for 1.2e+01."""
    is_plain = re.fullmatch(r"[0-9]{1,9}[.,][0-9]*([eE]\+?0?[0-8])?", cell)
    return str(int(value)) if is_plain and (value := float(cell.replace(",", "."))).is_integer() else cell


def _with_numeric_header(table: TextTable) -> TextTable:
    """A first row such as ",0,1,2" or "cfg 1000 1010" names the columns."""
    first, rest = list(map(_plain_whole, table.rows[0])), table.rows[1:]
    numbers = [int(cell) for cell in first if re.fullmatch("[0-9]{1,9}", cell)]
    if len(set(numbers)) < max(3, len(numbers)) or len(numbers) < sum(map(is_number, first)) or not rest:
        return table
    fractions = sum(is_value(cell) and not cell.lstrip("+-").isdigit() for cell in rest[0])
    if 2 * fractions < len(numbers) or numbers not in (sorted(numbers), sorted(numbers, reverse=True)):
        return table
    if numbers[0] > numbers[-1] and {numbers[i] - own for i, own in enumerate(numbers[1:])} != {
        numbers[0] - numbers[1]
    }:
        return table
    return replace(table, header=first, rows=rest, lines=table.lines[1:])
