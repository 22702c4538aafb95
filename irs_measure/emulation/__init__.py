"""An emulated room in front of emulated boards, and the instruments that stand in it."""
