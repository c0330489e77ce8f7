from datetime import date

import pytest

from app.errors import Invalid, TooLarge
from tests.tables.uploads import uploaded

PAGE = """\
\f14.03.2026     Materialbelege "Süd"      {page}
----------------------------------------------
|Werk 1000, Seite {page}                     |
----------------------------------------------
|  |Material|Kurztext  |Buch.dat. |     Menge|
|--------------------------------------------|
|  |000471  |Rohr 5"   |0{page}.02.2026|1.200,500-|
|  |000815  |T|Stück   |13.02.2026|    3,000 |
|* |000815  |          |          |1.197,500-|
----------------------------------------------
"""
STATISTICS = "-------------------\n|Datenstatistik|Anzahl|\n|------------------|\n|Sätze         |     6|\n"
LIST = STATISTICS + "".join(PAGE.format(page=page) for page in (1, 2, 3)) + "|** Summe                |3.592,500-|\n"


def test_pages_rules_and_totals_are_left_out():
    upload = uploaded(LIST.replace("\n", "\r\n").encode("cp1252"))
    assert upload.table.columns == ["Material", "Kurztext", "Buch.dat.", "Menge"]
    assert upload.table.rows() == [
        row
        for day in (1, 2, 3)
        for row in [("000471", 'Rohr 5"', date(2026, 2, day), -1200.5), ("000815", "T|Stück", date(2026, 2, 13), 3)]
    ]
    assert uploaded(PAGE.format(page=1), upload).table.equals(upload.table.head(2))


def test_a_star_marks_a_total_but_may_start_a_code():
    text = (
        "|sku |plant|qty|\n----------------\n|*NEW|North| 2-|\n|B   |North| 3 |\n|*B  |     | 3 |\n|*   |     | 1 |\n"
    )
    assert uploaded(text).table.rows() == [("*NEW", "North", -2), ("B", "North", 3)]
    assert len(uploaded(text, tidy=False).table) == 4


def test_a_row_that_is_cut_short_is_named():
    with pytest.raises(Invalid, match="Row 3 does not have the 2 cells"):
        uploaded("|sku|qty|\n---------\n|A  | 12|\n|B  | 1")


def test_a_markdown_table_is_read_but_not_one_inside_a_cell():
    table = "| sku | qty |\n|---|---:|\n| A | 2 |\n"
    assert uploaded(table).table.rows() == [("A", 2)]
    notes = f'id,note\n1,"Sizes\n{table}end"\n2,Red\n3,Blue\n'
    assert uploaded(notes).table["note"].to_list() == [f"Sizes\n{table}end", "Red", "Blue"]


def test_the_limits_hold():
    with pytest.raises(TooLarge):
        uploaded(LIST, limits={"max_cells": 20})
