"""Peak memory and CPU time of writing weather: python saving.py GIGABYTES OUTPUT [METHOD].

The synthetic network is kriged onto 256 x 256 cells, and realizations of a year are added up to
the size asked for. The output is removed afterwards.
"""

import resource
import shutil
import sys
import time
from pathlib import Path

import xr_weathergen as xwg


def main(gigabytes, output, method="latent"):
    output = Path(output)
    if output.exists():
        raise SystemExit(f"{output} exists. Name a new file.")
    model = xwg.sample.stations(end="2008").wgen.fit(method=method)
    model = model.wgen.krige(xwg.sample.terrain((256, 256)))
    year = sum(v.nbytes for v in model.wgen.simulate("2031", "2031", rng=1).data_vars.values())
    count = max(1, round(float(gigabytes) * 1e9 / year))
    weather = model.wgen.simulate("2031", "2031", realizations=count, rng=1)
    start = time.process_time()
    weather.wgen.save(output, progress=False)
    seconds = time.process_time() - start
    files = [output] if output.is_file() else [f for f in output.rglob("*") if f.is_file()]
    stored = sum(file.stat().st_size for file in files)
    output.unlink() if output.is_file() else shutil.rmtree(output)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024  # Linux counts in KiB
    print(
        f"{count * year / 1e9:.2f} GB of weather, {stored / 1e9:.2f} GB on disk, "
        f"{seconds:.1f} s of CPU, peak memory {peak / 1e9:.2f} GB"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
