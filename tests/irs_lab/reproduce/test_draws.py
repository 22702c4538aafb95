import subprocess
import sys

GROWING = """
import sys, time
from irs_lab.reproduce.draws import Workers

def work(item):
    if item in (2, 3):  # After a worker's first task, and long enough for joblib to look again.
        sys.ballast = b"x" * 350_000_000
    time.sleep(1.1 if item in (2, 3) else 0.3)
    return item

print(Workers(seed=0, jobs=2, progress=lambda *_: None).each("", work, range(8)))
"""


def test_a_worker_that_grows_as_under_tensorflow_is_renewed_in_silence():
    done = subprocess.run([sys.executable, "-c", GROWING], capture_output=True, text=True)
    assert (done.stdout.strip(), done.stderr) == (str(list(range(8))), "")
