"""A large layer through `qgis_process`, from GeoPackage to GeoPackage."""

from __future__ import annotations

import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

from ..synthetic import sample
from .timing import costs, poisson, race

_PROCESS = Path(__file__).resolve().parents[1] / "qgis_process.sh"


def through_qgis() -> None:
    data = sample(100_000)
    table = pd.DataFrame(data.x, columns=list("abcd")).assign(y=data.counts, e=data.exposure)
    corners = [(-90, -90), (90, -90), (90, 90), (-90, 90), (-90, -90)]
    table["WKT"] = [
        "POLYGON(({}))".format(",".join(f"{x + dx} {y + dy}" for dx, dy in corners))
        for x, y in data.coords.tolist()
    ]
    with tempfile.TemporaryDirectory() as folder:

        def process(*arguments: str) -> None:
            Path(folder, "out.gpkg").unlink(missing_ok=True)
            environment = {**os.environ, "GWPR_PROFILE": f"{folder}/profile", "PYTHONPATH": ""}
            command = [str(_PROCESS), "run", arguments[0], "--", "INPUT=in.gpkg", "OUTPUT=out.gpkg"]
            subprocess.run(
                [*command, *arguments[1:]],
                cwd=folder,
                env=environment,
                check=True,
                capture_output=True,
            )

        table.to_csv(f"{folder}/in.csv", index=False)
        options = ["-oo", "AUTODETECT_TYPE=YES", "-oo", "KEEP_GEOM_COLUMNS=NO", "-nlt", "POLYGON"]
        subprocess.run(
            ["ogr2ogr", "-a_srs", "EPSG:32631", *options, "in.gpkg", "in.csv"],
            cwd=folder,
            check=True,
        )
        fit = partial(
            process,
            "gwpr:poisson",
            "RESPONSE=y",
            "EXPOSURE=e",
            "LOCAL_FIELDS=a;b;c;d",
            "BANDWIDTH=200",
            "ROBUST=false",  # Those fields have a job of their own.
        )
        (whole, copy, engine), _ = race(
            [fit, partial(process, "native:savefeatures"), partial(poisson, data, 200)], 3
        )
    note = f"against the engine's {engine:.3g} s plus 3 copies at {copy:.3g} s"
    costs("100,000 polygons through qgis_process, k = 200", whole, engine + 3 * copy, 1, note)
