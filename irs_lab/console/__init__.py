"""The console: a page that shows and sets the boards, and routes for other languages."""

DEFAULT_PORT = 8470
