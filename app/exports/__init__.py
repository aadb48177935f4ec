"""Results as files: CSV, an Excel workbook or an HTML report."""
