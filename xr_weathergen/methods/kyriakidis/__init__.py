"""The spatial time series of Kyriakidis, Miller and Kim.

Kyriakidis, P. C., Miller, N. L. and Kim, J., "A spatial time series framework for modeling daily
precipitation at regional scales".
"""

from ...engine.contract import Method
from .fitting import fit
from .generator import Generator
from .regionalize import krige

METHOD = Method(
    name="kyriakidis",
    variables=("tasmin", "tasmax", "tas", "pr", "rsds", "hurs", "sfcWind"),
    takes_others=True,
    fit=fit,
    krige=krige,
    generator=Generator,
    conditional=True,
    min_days=20,
    spare=("auxiliary*", "*_r2", "*_variogram", "*_variogram_*"),
    simulate_options=("trend_uncertainty",),
)
