"""Read a column of prices or increments from a CSV file, as people and spreadsheets save one."""
