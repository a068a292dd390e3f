"""Tables as the sheets of one xlsx file. Text is written as text, never as a formula."""

import io
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xlsxwriter


def workbook_bytes(sheets: Mapping[str, pd.DataFrame], notes: Mapping[str, str]) -> bytes:
    buffer = io.BytesIO()
    options = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with xlsxwriter.Workbook(buffer, options) as workbook:
        bold = workbook.add_format({"bold": True, "bottom": 1})
        for name, frame in sheets.items():
            sheet = workbook.add_worksheet(name)
            for column, (header, values) in enumerate(frame.items()):
                sheet.write_string(0, column, str(header), bold)
                for row, value in enumerate(values.tolist(), start=1):
                    if isinstance(value, str):
                        sheet.write_string(row, column, value)
                    elif np.isfinite(value):
                        sheet.write(row, column, value)
            sheet.autofit()
            if name in notes:
                sheet.write_string(len(frame) + 2, 0, notes[name])
    return buffer.getvalue()
