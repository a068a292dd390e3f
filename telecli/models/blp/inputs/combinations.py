"""Keys of the config that do not go together."""

from telecli.data.inputs import Inputs
from telecli.models.blp.spec import DEFAULT_ENDOGENOUS, Config, Instruments


def check_combinations(config: Config, inputs: Inputs) -> None:
    spec, options = config.spec, config.estimation
    for_gmm = {
        "spec.micro": bool(spec.micro),
        "spec.instruments": spec.instruments != Instruments(),
        "spec.endogenous": spec.endogenous not in (DEFAULT_ENDOGENOUS, []),
        "estimation.supply": options.supply == "joint",
    }
    if options.calibrate:
        unused = for_gmm | {
            "estimation.windows": options.windows is not None,
            "estimation.least_squares": options.least_squares,
        }
        _refuse(unused, "estimation.calibrate", "sets the parameters from its targets", inputs)
    elif options.least_squares:
        unused = for_gmm | {"spec.random": spec.random is not None}
        _refuse(unused, "estimation.least_squares", "fits a logit with no instruments", inputs)
    elif spec.micro:
        unused = {"estimation.windows": options.windows is not None}
        _refuse(unused, "spec.micro", "pools each survey's markets", inputs)
    if spec.inside_shares and any("shares" in where for where in config.conditions()):
        cause = "shares are rescaled, so no condition can select by them. Select by `product_ids`."
        inputs.reject_key("spec.inside_shares", cause)
    inputs.check()


def _refuse(given: dict[str, bool], other: str, what_it_does: str, inputs: Inputs) -> None:
    for key in filter(given.get, given):
        cause = f"this does not go with `{other}`, which {what_it_does}. Remove one of the two."
        inputs.reject_key(key, cause)
