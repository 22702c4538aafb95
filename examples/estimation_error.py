"""The rate against the error of the channel estimates: decided on those, scored on the truth.

python examples/estimation_error.py [DRAWS]
"""

import sys

import irs_lab as irs

draws = int(sys.argv[1]) if sys.argv[1:] else 200
found = irs.study("paper", "csi_error_db", range(-20, 11, 5), ["fnn", "paper"], bits=2, draws=draws)
found.save("estimation-error")
print(found)
