"""Reading files as people save them: text, CSV, dates and compression."""
