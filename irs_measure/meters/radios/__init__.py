"""USRP and Pluto, read by a program of their own through the maker's library."""
