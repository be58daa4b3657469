"""Makes the checkout importable as `gwpr`, whatever its folder is called, also in subprocesses."""

import atexit
import shutil
import sys
import tempfile
from pathlib import Path

from hypothesis import HealthCheck, settings

_folder = Path(tempfile.mkdtemp())
(_folder / "gwpr").symlink_to(Path(__file__).resolve().parents[1])
sys.path.insert(0, str(_folder))
atexit.register(shutil.rmtree, _folder)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
