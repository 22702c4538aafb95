"""The optimization behind a decision: tiles' gains, the association, and beams and phases.

Shapes are for I tiles of N cells or G groups, K users and M antennas.

Tuned constants were chosen on the cases of `irs bench --only decisions --only grid`, and on
variants of them with a low SNR, a weak direct link, the near field, groups, and 2 to 1,600 cells a
tile. A cost quoted beside one is the worst case's, in mean sum rate or in median decision time.
"""
