"""Users' files as text, as rows of fields, or as named arrays, whatever they mean."""
