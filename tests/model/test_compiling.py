import subprocess
import sys

WITH_NO_CACHE_FOLDER = """
from numba.core import caching
caching.CacheImpl._locator_classes = []
import rinp.offline.planner
from rinp.online import admission, prices
admission.warm_up()
print(prices._means.stats.cache_path, len(prices._means.signatures))
"""


def test_code_is_compiled_where_no_folder_is_writable():
    done = subprocess.run([sys.executable, "-c", WITH_NO_CACHE_FOLDER], capture_output=True, text=True, check=False)
    assert done.stdout == "None 1\n", done.stderr
