"""What knows neither boards nor radio: errors, array types, safe files, journals and readers."""
