"""Excel's `.xlsx`: each sheet is read as a text table would be."""

from dataclasses import replace
from typing import IO

from bootfit.schema.limits import Limits
from bootfit.schema.refusal import Refused
from bootfit.tables.found import Found
from bootfit.tables.options import ReadOptions
from bootfit.tables.text.reader import tables_in_cells


def tables_in_workbook(file: IO[bytes], options: ReadOptions, limits: Limits | None) -> list[Found]:
    try:
        import openpyxl
    except ImportError:
        raise Refused("to read a workbook, install bootfit with its `xlsx` extra, or save the sheet as CSV") from None
    tables = []
    try:
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some programs state them wrongly
            rows, width = [], 0
            for row in sheet.iter_rows(values_only=True):
                rows.append(["" if cell is None else str(cell) for cell in row])
                width = max(width, len(row))
                if limits:
                    limits.require("max_upload_bytes", 8 * width * len(rows), "the sheet takes more than {} bytes")
            try:
                found = tables_in_cells((row + [""] * (width - len(row)) for row in rows), options, limits)
            except Refused as refusal:
                raise Refused(f"sheet '{sheet.title}': {refusal.message}") from None
            tables += [replace(one, place=f"sheet '{sheet.title}', {one.place}", notes=one.notes[1:]) for one in found]
    except (Refused, MemoryError):
        raise
    except Exception as error:  # openpyxl has no error of its own for a damaged file
        raise Refused(f"this workbook is damaged: {error}") from None
    return tables
