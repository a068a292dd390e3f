"""Numerical engines that know no model. Importing any of them turns float64 on."""

from telecli.engines import runtime

runtime.start()
