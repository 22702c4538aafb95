"""The controller's end of the backhaul: what it does for each request, and its replies."""
