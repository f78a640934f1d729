"""CPU time and peak memory of export: python export.py [PLACES] [YEARS] [FORMAT ...].

Six variables are simulated at points of the synthetic terrain. The weather is lazy, so each time
includes simulating it. The files go to a temporary folder.
"""

import resource
import sys
import tempfile
import time
import warnings

import xr_weathergen as xwg
from xr_weathergen.io.formats import WRITERS

VARIABLES = ("tasmin", "tasmax", "pr", "rsds", "hurs", "sfcWind")


def main(places=100, years=100, *formats):
    warnings.filterwarnings("ignore", "In the files for")
    model = xwg.sample.stations(end="2008", variables=VARIABLES).wgen.fit()
    model = model.wgen.krige(xwg.sample.terrain((10, int(places) // 10))).compute()
    model.wgen.simulate("2001", "2001", rng=1).compute()  # compiles the kernels
    weather = model.wgen.simulate("2001", str(2000 + int(years)), rng=1)
    for format in formats or WRITERS:
        with tempfile.TemporaryDirectory() as folder:
            start = time.process_time()
            paths = weather.wgen.export(folder, format=format, progress=False)
            seconds = time.process_time() - start
            size = sum(path.stat().st_size for path in paths)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024  # Linux counts in KiB
        print(
            f"{format:9}{len(paths):6} files, {size / 1e6:5.0f} MB, {seconds:5.1f} s of CPU, "
            f"peak memory {peak / 1e9:.2f} GB"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
