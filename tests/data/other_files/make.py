"""Writes the files beside it, with xlwt and pyreadstat. Every value is invented."""

import zipfile
from datetime import date

import pandas as pd
import pyreadstat
import xlwt

dates = [date(2020, 12, 31)] * 2 + [date(2021, 1, 1)] * 2
fish = pd.DataFrame({"DATE": dates, "LENGTH": [12, 24, 13, 26], "AGE": [0, 1, 0, None]})
pyreadstat.write_xport(fish, "fish.xpt", file_format_version=5, variable_format={"DATE": "DATE9."})

ROWS = [("length", "age"), (12, 1), (24, None), (25, 2)]
book = xlwt.Workbook()
sheet = book.add_sheet("fish")
for row, cells in enumerate(ROWS):
    for column, cell in enumerate(cells):
        sheet.row(row).set_cell_error(column, "#DIV/0!") if cell is None else sheet.write(row, column, cell)
book.save("error.xls")


def ods_cell(cell):
    """As LibreOffice writes it."""
    if cell is None:
        tags = 'table:formula="of:=1/0" office:value-type="string" office:string-value="" calcext:value-type="error"'
    else:
        tags = f'office:value-type="float" office:value="{cell}"' if cell != str(cell) else 'office:value-type="string"'
    return f"<table:table-cell {tags}><text:p>{cell or '#DIV/0!'}</text:p></table:table-cell>"


rows = "".join(f"<table:table-row>{''.join(map(ods_cell, cells))}</table:table-row>" for cells in ROWS)
spaces = " ".join(f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "text", "calcext"))
with zipfile.ZipFile("error.ods", "w") as ods:
    ods.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
    ods.writestr("META-INF/manifest.xml", "<manifest/>")
    ods.writestr(
        "content.xml",
        f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="fish">{rows}'
        "</table:table></office:spreadsheet></office:body></office:document-content>",
    )
