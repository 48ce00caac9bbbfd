"""Tables as spreadsheets and people save them: text to cells, and cells to labelled samples."""
