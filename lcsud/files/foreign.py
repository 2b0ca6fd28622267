"""Formats that are not read, known by their marks so that none is taken for a table or refused as one."""

import re
from typing import NamedTuple

from lcsud.coding.errors import Advice, InputError, Option

_AS_CSV = "save the table as CSV"
_AS_NPY = "load it, and save the matrix with numpy.save"
_AS_MARKET = "convert it to Matrix Market"
_EDGES, _UNDIRECTED, _SKIP = Option("format", "edges"), Option("format", "undirected"), Option("skip_rows")
_AS_EDGES = "pass ", _EDGES, ", or ", _UNDIRECTED, " if each edge stands for both ways"
_UNPACK = "unpack it; gzip, bzip2, xz, zip and tar are read"


class _Format(NamedTuple):
    mark: str
    name: str
    remedy: Advice
    is_table_below: bool = False
    """So that skipping its header settles it."""


_BINARY = (
    _Format(r"\x28\xb5\x2f\xfd", "compressed with Zstandard (zstd)", _UNPACK),
    _Format(r"\x04\x22\x4d\x18", "compressed with LZ4", _UNPACK),
    _Format(r"\x1f\x9d", "compressed with Unix compress (.Z)", _UNPACK),
    _Format(r"\x5d\0\0.\0\xff{8}|LZIP\x01", "compressed with LZMA or lzip", _UNPACK),
    _Format(r"7z\xbc\xaf\x27\x1c", "a 7-Zip archive", _UNPACK),
    _Format(r"Rar!\x1a\x07", "a RAR archive", _UNPACK),
    _Format(r"\xd0\xcf\x11\xe0", "an Excel 97 workbook (.xls), or another Office file", _AS_CSV),
    _Format(r"PAR1.{0,200}?[\0-\x08]", "a Parquet file", _AS_CSV),
    _Format(r"ARROW1\0|FEA1\0", "an Arrow or Feather file", _AS_CSV),
    _Format(r"SQLite format 3\0", "an SQLite database", _AS_CSV),
    _Format(r"<stata_dta>", "a Stata file", _AS_CSV),
    _Format(r"\$FL[23]@", "an SPSS file", _AS_CSV),
    _Format(r"\0{12}\xc2\xea\x81\x60", "a SAS file", _AS_CSV),
    _Format(
        r"RD[XA][23]\n|X\n\0\0\0[\x02\x03]", "an R data file", "save the matrix with write.csv or writeMM"
    ),
    _Format(r"CDF[\x01\x02\x05]", "a classic netCDF file", "open it with xarray, and place that array"),
    _Format(r"\x0e\x03\x13\x01", "an HDF4 file", "convert it to HDF5"),
    _Format(r"SIMPLE  = ", "a FITS file", _AS_NPY),
    _Format(r"\x80[\x02-\x05]", "a Python pickle, and pickles are never loaded", _AS_NPY),
    _Format(r'..\0{6}\{"', "a safetensors file", _AS_NPY),
    _Format(r"(\0{4})?\0\x12\x7b[\x50\x4e]", "a PETSc binary file", _AS_MARKET),
    _Format(r"Octave-1-[LB]", "in Octave's binary format", "save it again with save -v7"),
    _Format(r"%PDF-", "a PDF document", _AS_CSV),
    _Format(r"\x89PNG", "a PNG image", _AS_NPY),
    _Format(r"\xff\xd8\xff", "a JPEG image", _AS_NPY),
    _Format(r"GIF8[79]a", "a GIF image", _AS_NPY),
    _Format(r"II\*\0|MM\0\*", "a TIFF image", _AS_NPY),
    _Format(r"P[1-6]\s*\n(#.*?\n)*\d+ +\d+\s*\n(1|15|255|65535)\s*\n", "a Netpbm image", _AS_NPY),
)

_TOP = r"\A(?:\s*[#%].*\n)*\s*"  # below any comments
_TEXT = (
    _Format(
        r"^p +(sp|edge|col|max|min|cnf|mat|asn|tw) +\d+ +\d+ *$", "a DIMACS graph or problem", _AS_MARKET
    ),
    _Format(r"^# *(Nodes: *\d+\s+Edges: *\d+|FromNodeId\s+ToNodeId)", "a SNAP edge list", _AS_EDGES),
    _Format(
        r"\A% *(sym|asym|bip) +[a-z]*(weighted|positive|signed|dynamic)", "a KONECT edge list", _AS_EDGES
    ),
    _Format(r"^(?i:\*vertices) +\d+", "a Pajek network", _AS_MARKET),
    _Format(r"^graph\s*\[", "a GML graph", _AS_MARKET),
    _Format(_TOP + r"(strict +)?(di)?graph\b.*\{", "a Graphviz graph", _AS_MARKET),
    _Format(r"^(Mat|Vec) Object:|^% *Nonzeros *= *\d+", "PETSc's text output", _AS_MARKET),
    _Format(r"^ROWS *\n +[NELG] ", "a linear program in MPS format", _AS_MARKET),
    _Format(
        _TOP + r"[-+]?[\d.]+( +qid:\d+)?( +\d+:[-+]?[\d.eE+-]+){2,} *$",
        "in LIBSVM's sparse format",
        _AS_MARKET,
    ),
    _Format(r"\AARMA_(SPM|CUB)_TXT_", "one of Armadillo's sparse matrices or cubes", _AS_MARKET),
    _Format(r"\Aversion https://git-lfs", "a Git LFS pointer, and not the file itself", "run git lfs pull"),
    _Format(r"\A\s*<(?i:!doctype html|html|table)", "a web page (HTML)", "check that the download worked"),
    _Format(r"\A\s*<\?xml", "an XML document", _AS_CSV),
    _Format(
        r'\A\s*(\[\s*[\[{]|\{\s*"|\[\s*-?\d[^\]\n]*(,\s*$|\]\s*\Z))', "JSON, or a printed array", _AS_NPY
    ),
    _Format(
        _TOP + r"\w+ *= *(\[|zeros\(|sparse\()", "a MATLAB script", "run it, and save the matrix as .mat"
    ),
    _Format(r"^(?i:@relation)\s", "an ARFF file", ("leave out all above the data with ", _SKIP), True),
    _Format(
        r"\A(?i:ncols\s+\d+\s+nrows)\s",
        "an Esri ASCII grid",
        ("if no cell has its NODATA value, leave out the header with ", _SKIP),
        True,
    ),
)


def refuse_binary(start: bytes) -> None:
    for known in _BINARY:
        if re.match(known.mark, start.decode("latin-1"), re.DOTALL | re.ASCII):
            raise InputError(f"it is {known.name}", known.remedy)


def refuse_text(first_lines: list[str], skips_rows: bool) -> None:
    text = "\n".join(line[:2000].replace("\t", " ").rstrip() for line in first_lines) + "\n"
    for known in _TEXT:
        if re.search(known.mark, text, re.MULTILINE) and not (known.is_table_below and skips_rows):
            raise InputError(f"it is {known.name}", known.remedy)


def refuse_octave(lines: list[str]) -> None:
    """Its text is a plain table if it holds one real matrix, and otherwise only looks like one."""
    comments = "".join(line + "\n" for line in lines if line.startswith("# "))
    kinds = re.findall(r"^# name: .*\n# type: (.*)\n(# rows)?", comments, re.MULTILINE)
    if kinds not in ([], [("matrix", "# rows")], [("scalar", "")]):
        raise InputError("it is in Octave's text format", "save it again with save -v7")
