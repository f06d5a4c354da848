"""The work of the commands, from a file to their results, without flags or printing."""

#: What the folder of a fit holds.
MODEL_FILE, ROWS_FILE, REPORT_FILE = FIT_FILES = ("model.json", "rows.csv", "report.html")
#: What a fit on circuits adds.
RECORD_FILE = "record.json"
